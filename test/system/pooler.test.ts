/** A repository's storage behind a real PgBouncer. */
import pg from "pg";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { PostgresStorage } from "../../services/repository/store/postgres-storage.js";
import { needPackages } from "../support/debian.js";
import { startPooler } from "../support/pooler.js";
import { TestPostgres } from "../support/postgres.js";
import { batch, change, state } from "../support/storage-records.js";

needPackages("pgbouncer");

let server: TestPostgres;
beforeAll(async () => void (server = await TestPostgres.start()));
afterAll(() => server.stop());

/** The URL of a fresh database behind a pooler of its own. */
const pooled = async (...settings: string[]) => startPooler(await server.freshDatabase(), ...settings);

async function open(url: string) {
  const opened = await PostgresStorage.open({ url, repository: "r1" });
  onTestFinished(() => opened.storage.close());
  return opened;
}

const refusal = (text: string) => ({ code: "storage_refused", message: expect.stringContaining(text) });

test("in session mode it stores, and opens again", async () => {
  const url = await pooled("pool_mode = session");
  const { storage } = await open(url);
  await storage.commit([change(1, { state: state(), batches: [batch(1, "a", 1)] })]);
  await storage.close();
  expect((await open(url)).snapshot.replicas).toMatchObject([{ head: 1 }]);
});

test.for([0, 1])("transaction mode is refused, and its sessions are left alone (round robin: %d)", async (inTurn) => {
  const url = await pooled("pool_mode = transaction", `server_round_robin = ${inTurn}`);
  const clients = [new pg.Client(url), new pg.Client(url)];
  async function askBothSessions() {
    for (const client of clients) await client.query("begin");
    const text = "select pg_backend_pid() as pid, current_setting('search_path') as path";
    const answers = await Promise.all(clients.map(async (client) => (await client.query(text)).rows[0]));
    for (const client of clients) await client.query("commit");
    return new Set(answers);
  }
  for (const client of clients) await client.on("error", () => {}).connect();
  onTestFinished(async () => void (await Promise.all(clients.map((client) => client.end()))));

  const before = await askBothSessions();
  await expect(open(url)).rejects.toMatchObject(refusal("transaction mode"));
  expect(await askBothSessions()).toEqual(before);
});

test.for([
  [{ password: "wrong" }, "user and password"],
  [{ username: "no_one" }, "user and password"],
  [{ pathname: "missing" }, "Create the database"],
  [{ search: "idle_in_transaction_session_timeout=1000" }, "out of the database URL"],
] as const)("a URL with %j is refused for good", async ([mistake, remedy]) => {
  const url = Object.assign(new URL(await pooled("pool_mode = session")), mistake).href;
  await expect(open(url)).rejects.toMatchObject(refusal(remedy));
});
