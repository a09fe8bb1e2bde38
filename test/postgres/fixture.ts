import { CamelCasePlugin, Kysely, ParseJSONResultsPlugin, PostgresDialect } from "kysely";
import type pg from "pg";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import type { CatenaError, Client } from "../../services/client/index.js";
import { Inbox, Outbox, type RelayOptions } from "../../services/client/postgres/index.js";
import { openPool, TestPostgres } from "../support/postgres.js";
import { waitFor } from "../support/wait.js";

/** The application's own PostgreSQL, for a whole file. */
export function useApplication() {
  const application = {} as { postgres: TestPostgres; url: string };
  beforeAll(async () => {
    application.postgres = await TestPostgres.start();
    application.url = await application.postgres.freshDatabase();
  });
  afterAll(() => application.postgres?.stop());
  return application;
}

export type Application = ReturnType<typeof useApplication>;

export const ASYNCHRONOUS = "-c synchronous_commit=off";

/** An outbox, an inbox and a table `effects` in a schema of their own, for the current test. */
export async function openSchema({ url }: Application, schema: string, settings = "") {
  const open = () => openPool(url, { options: `-c search_path=${schema} ${settings}` });
  const [pool, underKysely] = [open(), open().on("connect", (connection) => connection.on("error", () => {}))];
  const plugins = [new CamelCasePlugin(), new ParseJSONResultsPlugin()];
  const kysely = new Kysely<{ effects: { name: string } }>({
    dialect: new PostgresDialect({ pool: underKysely }),
    plugins,
  });
  onTestFinished(async () => void (await Promise.all([pool.end(), underKysely.end()])));
  const [outbox, inbox] = [new Outbox({ schema }), new Inbox("i", { schema })];
  await Promise.all([outbox.install(pool), outbox.install(kysely), inbox.install(pool), inbox.install(kysely)]);
  await pool.query("create table effects (name text)");

  const errors: CatenaError[] = [];
  return {
    pool,
    kysely,
    outbox,
    inbox,
    errors,
    effects: async () => (await pool.query("select name from effects order by name")).rows.map(({ name }) => name),
    emptied: () => waitFor("an empty outbox", async () => (await outbox.backlog(pool)).pending === 0),
    /** Notes the `synchronous_commit` with which each such change is committed. */
    async commitLevels(change: string) {
      await pool.query(`create table levels (level text);
        create function note() returns trigger language plpgsql
          as $$ begin insert into levels values (current_setting('synchronous_commit')); return null; end $$;
        create constraint trigger note after ${change} initially deferred for each row execute function note()`);
      return async () => (await pool.query("table levels")).rows.map(({ level }) => level);
    },
    async begin() {
      const connection = await pool.connect();
      onTestFinished(() => connection.release(true));
      await connection.on("error", () => {}).query("begin");
      return connection;
    },
    relay(client: Client, database: pg.Pool | typeof kysely = pool, options: RelayOptions = {}) {
      const relay = outbox.relay(database, client, { onError: (error) => errors.push(error), ...options });
      onTestFinished(() => relay.close());
      return relay;
    },
  };
}
