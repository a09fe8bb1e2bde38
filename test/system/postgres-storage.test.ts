import { Kysely, Migrator, PostgresDialect } from "kysely";
import pg from "pg";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { type OpenOptions, PostgresStorage } from "../../services/repository/store/postgres-storage.js";
import { openPool, query, TestPostgres } from "../support/postgres.js";
import { batch, change, registered, state } from "../support/storage-records.js";
import { relayTo } from "../support/tcp-relay.js";

let server: TestPostgres;
let url: string;
let role: string;

beforeAll(async () => void (server = await TestPostgres.start()));
afterAll(() => server.stop());
beforeEach(async () => {
  url = await server.freshDatabase();
  role = new URL(url).username;
});

async function open(options: Partial<OpenOptions> = {}) {
  const opened = await PostgresStorage.open({ url, repository: "r1", ...options });
  onTestFinished(() => opened.storage.close());
  return opened;
}

async function relay() {
  const started = await relayTo(url);
  onTestFinished(started.close);
  return started;
}

const one = (sequence: number) => [change(1, { state: state(), batches: [batch(sequence, "a", sequence)] })];
const until = (check: () => Promise<unknown>) => vi.waitFor(check, { timeout: 30_000 });
const refusal = (text: string | RegExp) => ({ code: "storage_refused", message: expect.stringMatching(text) });
const asSuperuser = (text: string) => query(Object.assign(new URL(server.url), { pathname: role }).href, text);

/** Starts a second commit, which waits at the server until `blocker` rolls back. */
async function blockedCommit(storage: PostgresStorage) {
  const blocker = new pg.Client(url);
  await blocker.connect();
  onTestFinished(() => blocker.end());
  await blocker.query("begin; lock catena.batches in share mode");
  const outcome = storage.commit(one(2)).catch((error) => error);
  await until(async () => expect(await query(url, "select from pg_locks where not granted")).toHaveLength(1));
  return { blocker, outcome };
}

describe("opening", () => {
  test("a second process is refused, and the first goes on", async () => {
    const { storage } = await open();
    await expect(open()).rejects.toMatchObject(refusal("in use by another repository process"));
    await storage.commit(one(1));
    expect(await storage.index({ replica: 1, after: 0, limit: 9 })).toHaveLength(1);
  });

  test("two schemas of one database are apart", async () => {
    const first = await open({ schema: "user" });
    await first.storage.commit(one(1));
    const second = await open({ schema: "other", repository: "r2" });
    expect(second.snapshot.replicas).toEqual([]);
    expect(second.snapshot.databaseId).not.toBe(first.snapshot.databaseId);
  });

  test("another repository's database is refused", async () => {
    await (await open()).storage.close();
    await expect(open({ repository: "r2" })).rejects.toMatchObject(refusal('belongs to the repository "r1"'));
  });

  test("a newer format is refused untouched", async () => {
    await (await open()).storage.close();
    const before = await query(url, "update catena.identity set format = 99 returning xmin::text, *");
    await expect(open()).rejects.toMatchObject(refusal("format 99, from a newer Catena"));
    expect(await query(url, "select xmin::text, * from catena.identity")).toEqual(before);
  });

  test("a role needs only a schema of its own, and is told when it has none", async () => {
    await asSuperuser(
      `alter database ${role} owner to catena; create schema private; create table private.t (id serial)`,
    );
    await expect(open()).rejects.toMatchObject(refusal("Grant the role CREATE"));
    await asSuperuser(`create schema catena authorization ${role}`);
    expect((await open()).snapshot.nextReplica).toBe(1);
  });

  test("a login that acts as another role ends its own earlier session, and leaves the tables to that role", async () => {
    const owner = `${role}_owner`;
    await asSuperuser(`create role ${owner} role ${role}; alter database ${role} owner to ${owner};
      alter role ${role} set role ${owner}`);
    const network = await relay();
    await (await open({ url: network.url, owner: "me" })).storage.commit(one(1));
    network.loseRequests();
    expect((await open({ owner: "me" })).snapshot.replicas).toMatchObject([{ head: 1 }]);
    const owners = await query(url, "select distinct tableowner from pg_tables where schemaname = 'catena'");
    expect(owners).toEqual([{ tableowner: owner }]);
  });

  test("default_tablespace may name the database's own", async () => {
    await query(url, `alter role ${role} set default_tablespace = pg_default`);
    await (await open()).storage.commit(one(1));
    expect(await query(url, "select from catena.batches")).toHaveLength(1);
  });

  test("a database is shared with an application that migrates with Kysely and publishes all tables", async () => {
    await asSuperuser("create publication everything for all tables");
    await (await open()).storage.commit(one(1));
    const db = new Kysely({ dialect: new PostgresDialect({ pool: openPool(url) }) });
    onTestFinished(() => db.destroy());
    const provider = { getMigrations: async () => ({ theirs: { async up() {} } }) };
    expect((await new Migrator({ db, provider }).migrateToLatest()).error).toBeUndefined();
    expect((await open({ schema: "public" })).snapshot.replicas).toEqual([]);
  });

  test("a schema with someone else's tables is refused, and keeps them", async () => {
    await query(url, "create table batches as select 1 as theirs");
    await expect(open({ schema: "public" })).rejects.toMatchObject(refusal("not Catena's"));
    expect(await query(url, "table batches")).toEqual([{ theirs: 1 }]);
  });

  test.each([
    [{ password: "wrong-secret" }, "password"],
    [{ password: "" }, "password"],
    [{ pathname: "absent" }, "Create the database"],
    [{ search: "sslmode=verify-full" }, "TLS"],
  ])("a URL with %o is refused for good", async (parts, remedy) => {
    const error = await open({ url: Object.assign(new URL(url), parts).href }).catch((error) => error);
    expect(error).toMatchObject(refusal(remedy));
    expect(error.message).not.toContain("secret");
  });

  test("a server that is not there is worth another try", async () => {
    const gone = await relay();
    gone.close();
    await expect(open({ url: gone.url })).rejects.toMatchObject({ code: "unavailable", retryable: true });
  });

  test("commits wait for the disk even when the role says otherwise", async () => {
    await query(url, `alter role ${role} set synchronous_commit = off`);
    const { storage, warnings } = await open();
    await query(url, "alter table catena.batches add level text default current_setting('synchronous_commit')");
    await storage.commit(one(1));
    expect(await query(url, "select level from catena.batches")).toEqual([{ level: "on" }]);
    expect(warnings).toEqual([]);
  });

  test("a role's way of reading string literals changes nothing", async () => {
    await query(url, `alter role ${role} set standard_conforming_strings = off`);
    const { storage } = await open();
    await storage.commit([change(1, { state: state(), entries: [registered("s/x", 1)] })]);
    expect(await storage.scan({ replica: 1, prefix: "s/", after: "", limit: 9 })).toHaveLength(1);
  });

  test("query_timeout in the URL keeps no finished commit in memory", async () => {
    const withTimeout = new URL(url);
    withTimeout.searchParams.set("query_timeout", "60000");
    const { storage } = await open({ url: withTimeout.href });
    const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === "Timeout").length;
    const before = timers();
    for (let sequence = 1; sequence <= 20; sequence++) await storage.commit(one(sequence));
    expect(timers() - before).toBeLessThan(10);
  });

  test("a damaged registry record is refused, not skipped", async () => {
    const { storage } = await open();
    await storage.commit([change(1, { state: state(), entries: [registered("s/x", 1, true)] })]);
    await storage.close();
    await query(url, "update catena.registry set entry = set_byte(entry, 6, 0)");
    await expect(open()).rejects.toMatchObject(refusal('"registry" is damaged'));
  });
});

describe("a commit that goes wrong", () => {
  test("stores none of its parts, and ends the storage", async () => {
    const { storage } = await open();
    await storage.commit(one(1));
    await query(url, "alter table catena.registry add check (revision < 0)");
    const failing = [change(1, { batches: [batch(2, "a", 2)], entries: [registered("x", 1)] })];
    await expect(storage.commit(failing)).rejects.toMatchObject({ code: "unavailable" });
    await expect(storage.commit(one(2))).rejects.toBe(await storage.broken);
    expect((await open()).snapshot.replicas).toMatchObject([{ head: 1, messages: 1, revision: 0 }]);
  });

  test("at the last moment, after its rows were taken, is not reported done", async () => {
    const { storage } = await open();
    await query(url, "alter table catena.batches_0 add unique (epoch) deferrable initially deferred");
    await storage.commit(one(1));
    await expect(storage.commit(one(2))).rejects.toThrow("unique constraint");
  });

  test("whose wait for a synchronous standby is cancelled is not reported done", async () => {
    const { storage } = await open();
    const requireStandby = async (name: string) => {
      await asSuperuser(`alter system set synchronous_standby_names = '${name}'`);
      await asSuperuser("select pg_reload_conf()");
    };
    onTestFinished(() => requireStandby(""));
    await requireStandby("absent");
    const commitUntilFailure = async () => {
      for (let sequence = 1; ; sequence++) await storage.commit(one(sequence));
    };
    const outcome = commitUntilFailure().catch((error) => error);
    const cancel = "select pg_cancel_backend(pid) from pg_stat_activity where wait_event = 'SyncRep' and usename = $1";
    await until(async () => expect(await query(server.url, cancel, [role])).toHaveLength(1));
    expect(await outcome).toMatchObject({ code: "unavailable", message: expect.stringContaining("synchronous") });
  });

  test("is in the next snapshot when only its answer was lost", async () => {
    const network = await relay();
    const { storage } = await open({ url: network.url, owner: "me", timeoutMs: 3000 });
    await storage.commit(one(1));
    network.loseAnswers();
    await expect(storage.commit(one(2))).rejects.toMatchObject({ message: expect.stringContaining("no answer") });
    expect((await open({ owner: "me" })).snapshot.replicas).toMatchObject([{ head: 2 }]);
  });

  test("can never land after the next snapshot, though the server still holds its session", async () => {
    const network = await relay();
    const { storage } = await open({ url: network.url, owner: "me" });
    await storage.commit(one(1));
    const { blocker, outcome } = await blockedCommit(storage);
    network.loseRequests();
    network.loseAnswers();

    const reopened = await open({ owner: "me" });
    await blocker.query("rollback");
    expect(reopened.snapshot.replicas).toMatchObject([{ head: 1 }]);
    await reopened.storage.commit(one(2));
    expect(await query(url, "select from catena.batches")).toHaveLength(2);
    network.close();
    expect(await outcome).toMatchObject({ code: "unavailable" });
  });

  test("of a dead predecessor is waited for, and is then in the snapshot", async () => {
    const { storage } = await open();
    await storage.commit(one(1));
    const { blocker, outcome } = await blockedCommit(storage);
    await storage.close();
    expect(await outcome).toBeInstanceOf(Error);

    const successor = open({ owner: "successor" });
    const waiting = "select from pg_stat_activity where application_name like '%successor' and query like '%pg_locks%'";
    await until(async () => expect(await query(url, waiting)).toHaveLength(1));
    await blocker.query("rollback");
    expect((await successor).snapshot.replicas).toMatchObject([{ head: 2 }]);
  });
});

describe("a server that goes wrong", () => {
  test("keeps every commit through SIGKILL", async () => {
    const { storage, snapshot } = await open();
    for (let sequence = 1; sequence <= 50; sequence++) await storage.commit(one(sequence));
    await server.restart();
    expect(await storage.broken).toMatchObject({ code: "unavailable" });
    expect((await open()).snapshot).toMatchObject({ databaseId: snapshot.databaseId, replicas: [{ head: 50 }] });
  });

  test("is found out while idle when it hangs", async () => {
    const { storage } = await open({ timeoutMs: 3000 });
    server.freeze();
    onTestFinished(() => server.thaw());
    expect((await storage.broken).message).toContain("no answer within 3 s");
  });

  test("fails the reads in flight and those queued behind them", async () => {
    const { storage } = await open();
    await storage.commit(one(1));
    const read = () => storage.batches({ replica: 1, sequences: [1] });
    expect((await Promise.all(Array.from({ length: 20 }, read))).flat()).toHaveLength(20);
    server.freeze();
    const outcomes = Promise.allSettled(Array.from({ length: 20 }, read));
    await server.restart();
    expect((await outcomes).map(({ status }) => status)).toEqual(Array(20).fill("rejected"));
  });

  test("fails a read that it aborts in the middle of COPY", async () => {
    const { storage } = await open();
    await storage.commit([change(1, { state: state(), batches: [batch(1, "a", 1), batch(2, "a", 2)] })]);
    await query(url, "alter table catena.batches enable row level security, force row level security");
    await query(url, "create policy fails on catena.batches using (1 / (2 - sequence) > 0)");
    await expect(storage.batches({ replica: 1, sequences: [1, 2] })).rejects.toThrow("division by zero");
  });
});

test("no statement reads the history, though each was planned on empty tables", async () => {
  const useEverything = async (storage: PostgresStorage, sequence: number) => {
    await storage.commit([change(1, { state: state(), batches: [batch(sequence, "a", sequence)] })]);
    await storage.commit([change(1, { repairs: [batch(sequence, "a", sequence)] })]);
    await storage.commit([
      change(1, {
        repairs: [3, sequence].map((n) => batch(n, "a", n)),
        entries: [registered("x", sequence), registered("y", sequence + 1)],
        forgotten: ["z"],
        trim: 1,
      }),
    ]);
    await storage.lookUp({ replica: 1, epochs: ["a", "z"], keys: ["x", "z"], ids: ["z"] });
    await storage.index({ replica: 1, after: sequence - 1, limit: 2 });
    await storage.locate({ replica: 1, epoch: "a", after: sequence - 1, limit: 2 });
    await storage.batches({ replica: 1, sequences: [sequence] });
    await storage.changes({ replica: 1, after: sequence, limit: 2 });
    await storage.scan({ replica: 1, prefix: "k", after: "k4", limit: 2 });
    await storage.purge();
  };
  const { storage } = await open({ owner: "me" });
  for (const table of ["batches_0", "registry", "message_ids", "twins"]) {
    await query(url, `alter table catena.${table} set (autovacuum_enabled = off)`);
  }
  await useEverything(storage, 1);
  const history = Array.from({ length: 5000 }, (_, n) => n + 3);
  await storage.commit([
    change(1, {
      batches: history.map((n) => batch(n, "a", n)),
      entries: history.map((n) => registered(`k${n}`, n)),
      ids: history.map((n) => ({ id: `i${n}`, sequence: n, epoch: "a", catenation: n })),
      twins: history.map((n) => ({ sequence: n, catenation: n, copyEpoch: "b", copyCatenation: n, copySubject: "s" })),
    }),
  ]);
  await useEverything(storage, 6000);
  await storage.close();
  await (await open({ owner: "me" })).storage.close();

  // A backend reports its counts as it ends.
  const sessions = "select from pg_stat_activity where application_name = 'catena me'";
  await until(async () => expect(await query(url, sessions)).toEqual([]));
  const [read] = await query(
    url,
    "select sum(seq_tup_read + idx_tup_fetch)::int as rows, sum(n_tup_ins)::int as written from pg_stat_user_tables",
  );
  expect(read!.written).toBeGreaterThan(20_000);
  expect(read!.rows).toBeLessThan(200);
});
