import { Kysely, Migrator, PostgresDialect, type PostgresPool, type PostgresPoolClient } from "kysely";
import { MIGRATIONS } from "../../../migrations/index.js";
import type { Session } from "./session.js";

const MIGRATION_TIMEOUT_MS = 600_000;

/** PostgreSQL makes no partitioned table while this setting names the database's own tablespace. Empty means the same. */
const UNNAME_OWN_TABLESPACE = `
  select set_config('default_tablespace', '', false) from pg_database d join pg_tablespace t on t.oid = d.dattablespace
  where d.datname = current_database() and t.spcname = current_setting('default_tablespace')`;

/** Migrates in one transaction, on the session that holds the writer's lock. */
export async function migrate(session: Session, schema: string): Promise<void> {
  const query = session.client.query.bind(session.client) as PostgresPoolClient["query"];
  const pool: PostgresPool = {
    connect: () => Promise.resolve({ query, release: () => undefined }),
    end: () => Promise.resolve(),
  };
  const migrator = new Migrator({
    db: new Kysely<unknown>({ dialect: new PostgresDialect({ pool }) }),
    provider: { getMigrations: () => Promise.resolve(MIGRATIONS) },
    migrationTableSchema: schema,
    // An application's own Kysely takes a table of the default name, in any schema, for its own.
    migrationTableName: "catena_migration",
    migrationLockTableName: "catena_migration_lock",
  });

  // Kysely reads the whole catalog, which needs the planner's full range.
  await session.query({ text: "reset enable_seqscan; reset enable_sort; reset enable_hashjoin" });
  await session.query({ text: UNNAME_OWN_TABLESPACE });
  await session.set({ statement_timeout: String(MIGRATION_TIMEOUT_MS) });
  const { error } = await session.within(migrator.migrateToLatest(), MIGRATION_TIMEOUT_MS);
  if (error) throw error as Error;
  await session.configure();
}
