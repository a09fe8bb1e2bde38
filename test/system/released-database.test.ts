// Opens the database that the first release wrote. test/release/database/history.ts tells what it lived through.
import { copyFileSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type pg from "pg";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFailed, onTestFinished, test } from "vitest";
import { STORAGE_FORMAT } from "../../migrations/index.js";
import { Keyring } from "../../services/cli/auth/keyring.js";
import { type Client, type Message, type Subscription, verifyAdvertisement } from "../../services/client/index.js";
import { Inbox, Outbox } from "../../services/client/postgres/index.js";
import { PostgresStorage } from "../../services/repository/store/postgres-storage.js";
import { FixtureCluster, TOKEN_LIFE_MS } from "../release/database/fixture-cluster.js";
import { contents, fixtureOf, layoutOf, restore } from "../release/database/fixture.js";
import { makeFolder, removeFolder } from "../support/folders.js";
import { freePort } from "../support/free-ports.js";
import { openPool, query, TestPostgres } from "../support/postgres.js";
import { runCatena } from "../support/processes.js";
import { waitFor } from "../support/wait.js";

let server: TestPostgres;

beforeAll(async () => void (server = await TestPostgres.start()));
afterAll(() => server.stop());

async function restored(format: number): Promise<string> {
  const url = await server.freshDatabase();
  await restore(url, format);
  return url;
}

async function take(subscription: Subscription, count: number): Promise<Message[]> {
  const messages: Message[] = [];
  while (messages.length < count) {
    const message = await subscription.next({ timeoutMs: 60_000 });
    if (!message) throw new Error(`Only ${messages.length} of ${count} messages came.`);
    message.ack();
    messages.push(message);
  }
  await subscription.confirmed();
  return messages;
}

const ids = (messages: Message[]) => messages.map(({ id }) => id);
const texts = (messages: Message[]) => messages.map((message) => message.text());

test("the current storage format has a fixture", () => {
  expect(existsSync(fixtureOf(STORAGE_FORMAT).dump), 'Write it with "npm run fixture".').toBe(true);
});

test("a database from a newer version ends the repository, and no row of it changes", async () => {
  const url = await restored(STORAGE_FORMAT);
  await query(url, "update r1.identity set format = format + 1");
  await query(url, "insert into r1.catena_migration values ('9999-later', '2100-01-01T00:00:00.000Z')");
  await query(url, "alter table r1.registry rename entry to later");
  const before = [await contents(url), await layoutOf(url, "r1")];

  const port = await freePort(2);
  const places = ["--broker", `127.0.0.1:${port}`, "--http", `127.0.0.1:${port + 1}`];
  const { code, stderr } = await runCatena([
    "repository",
    "--name",
    "r1",
    "--database",
    url,
    "--schema",
    "r1",
    ...places,
  ]);
  expect(code).toBe(1);
  expect(stderr).toContain(`storage format ${STORAGE_FORMAT + 1}, from a newer Catena`);
  expect([await contents(url), await layoutOf(url, "r1")]).toEqual(before);
});

describe("format 1", () => {
  let url: string;
  let folder: string;
  let cluster: FixtureCluster;
  let client: Client;
  let pool: pg.Pool;

  beforeAll(async () => {
    url = await restored(1);
    pool = openPool(url);
    folder = makeFolder();
    copyFileSync(fixtureOf(1).keys, join(folder, "authority.json"));
    const keys = Keyring.open(folder);
    keys.renew(TOKEN_LIFE_MS);
    cluster = new FixtureCluster(keys);
    client = await cluster.start(url);
  });
  beforeEach(() => onTestFailed(() => console.error(cluster.log)));
  afterAll(async () => {
    await cluster.stop();
    await pool.end();
    removeFolder(folder);
  });

  const pending = async (topic: string, name: string) => (await client.admin.subscription(topic, name)).pending;

  /** Takes what a subscription is owed, having checked that it is `count` messages and no more. */
  async function drain(topic: string, name: string, count: number): Promise<Message[]> {
    const { pattern, where, pending: owed } = await client.admin.subscription(topic, name);
    expect(owed).toBe(count);
    const subscription = await client.subscribe(pattern, { name, where });
    const messages = await take(subscription, count);
    await subscription.close();
    expect(await pending(topic, name)).toBe(0);
    return messages;
  }

  test("once opened, it has the tables of a new database", async () => {
    const fresh = await server.freshDatabase();
    await (await PostgresStorage.open({ url: fresh, repository: "r1" })).storage.close();
    expect(await layoutOf(url, "r1")).toEqual(await layoutOf(fresh, "catena"));

    for (const database of [fresh, url]) {
      const pool = openPool(database);
      onTestFinished(() => pool.end());
      await new Outbox({ schema: "application" }).install(pool);
      await new Inbox("bank", { schema: "application" }).install(pool);
    }
    expect(await layoutOf(url, "application")).toEqual(await layoutOf(fresh, "application"));
  });

  test("topics keep their settings and bundles, and what was deleted stays so", async () => {
    const both = [{ name: "r1" }, { name: "r2" }];
    const topics = Object.fromEntries((await client.admin.topics()).map((topic) => [topic.name, topic]));
    expect(Object.keys(topics).sort().join(" ")).toBe("jobs ledger moved orders payments private readings ticks");
    expect(topics).toMatchObject({
      orders: { order: "fifo", minCopies: 2, keepMs: 3_153_600_000_000, repositories: both },
      ledger: { order: "total", minCopies: "majority", repositories: both },
      readings: { maxBytes: 100_000, overflow: "drop-oldest" },
      moved: { order: "none", maxAgeMs: 3_153_600_000_000, repositories: [{ name: "r2" }] },
      ticks: { bestEffort: true, repositories: [] },
    });
    const subscriptions = await client.admin.subscriptions("orders");
    expect(subscriptions.map(({ name }) => name).sort()).toEqual(["europe", "invoices", "late", "replay"]);
  });

  test("a subscription gets what it had not acknowledged, whole and in order", async () => {
    const messages = await drain("orders", "invoices", 4);
    expect(messages.map(({ id, subject, key, headers, data }) => [id, subject, key, headers, [...data]])).toEqual([
      ["order-1", "orders/eu/created", "ann", { region: "eu" }, [...Buffer.from('{"total":12}')]],
      ["order-3", "orders/zürich/created", undefined, { region: "eu" }, [0, 255, 128]],
      ["order-4", "orders/eu/paid", undefined, { region: "eu" }, []],
      ["order-5", "orders/us/paid", undefined, {}, [...Buffer.from("paid")]],
    ]);
  });

  test("a filter, a start from now and a seek still hold", async () => {
    expect(ids(await drain("orders", "europe", 2))).toEqual(["order-1", "order-3"]);
    expect(ids(await drain("orders", "late", 1))).toEqual(["order-5"]);
    expect(ids(await drain("orders", "replay", 2))).toEqual(["order-4", "order-5"]);
  });

  test("a named publisher continues, old ids are recognised, and the log replays", async () => {
    const importer = await client.publisher("orders", { name: "importer" });
    expect(importer.lastCatenation).toBe(5);
    expect(await importer.publish("orders/again", "", { id: "order-2" })).toMatchObject({ duplicate: true });
    expect(await importer.publish("orders/new", "", { id: "order-6" })).toMatchObject({ duplicate: false, copies: 2 });
    const replay = await client.subscribe("orders/*", { name: "new", from: "start" });
    expect(ids(await take(replay, 6))).toEqual([1, 2, 3, 4, 5, 6].map((number) => `order-${number}`));
  });

  test("a total order goes on from where it was", async () => {
    await client.publish("ledger/entries", "entry 5");
    const audit = await client.subscribe("ledger/*", { name: "audit" });
    expect(texts(await take(audit, 4))).toEqual(["entry 2", "entry 3", "entry 4", "entry 5"]);
    expect(await pending("ledger", "audit")).toBe(0);
  });

  test("a subscription is told what a limit dropped, and reads on in a segment", async () => {
    const chart = await client.subscribe("readings/*", { name: "chart" });
    await expect(take(chart, 1)).rejects.toMatchObject({ code: "data_lost", missing: { first: 1, last: 1 } });
    expect(texts(await take(chart, 2))).toEqual(["reading 1", "reading 2"]);
  });

  test("held work comes again with its attempts counted, and a dead letter can be redriven", async () => {
    const { admin } = client;
    expect(await admin.subscription("jobs", "workers")).toMatchObject({ shared: true, maxAttempts: 9, pending: 2 });
    const worker = await client.subscribe("jobs/*", { name: "workers", shared: true });
    expect((await take(worker, 2)).map(({ id, attempt }) => `${id} ${attempt}`)).toEqual(["held 3", "waiting 1"]);

    const { deadLetters } = await admin.deadLetters("jobs", "workers");
    expect(deadLetters).toMatchObject([{ id: "dead", key: "photo", reason: "not a picture", attempts: 1 }]);
    expect(await admin.redriveDeadLetters("jobs", "workers")).toBe(1);
    expect(texts(await take(worker, 1))).toEqual(["dead"]);
  });

  test("owners, rights, advertisements and revocations still hold", async () => {
    const bob = await cluster.connect("bob");
    expect(await client.admin.rights("private")).toEqual({
      topic: "private",
      owners: ["ann"],
      restricted: true,
      clients: [{ name: "bob", rights: ["subscribe"] }],
    });
    await expect(bob.publish("private/note", "")).rejects.toMatchObject({ code: "forbidden" });
    const notes = await bob.subscribe("private/*", { from: "start" });
    expect(texts(await take(notes, 1))).toEqual(["for bob"]);

    const [topic] = await bob.admin.discover("private");
    const authorities = readFileSync(join(folder, "authority.pub"), "utf8").trim().split("\n");
    expect(verifyAdvertisement(topic!.advertisements[0]!, authorities)).toBe(true);
    expect(await client.admin.revocations()).toEqual([{ name: "mallory" }]);
    await expect(cluster.connect("mallory")).rejects.toMatchObject({ code: "unauthenticated" });
  });

  test("the outbox sends its pending row, and the inbox knows what it has handled", async () => {
    const outbox = new Outbox({ schema: "application" });
    const relay = outbox.relay(pool, client);
    onTestFinished(() => relay.close());
    await waitFor("the outbox to be empty", async () => (await outbox.backlog(pool)).pending === 0);

    const inbox = new Inbox("bank", { schema: "application", keepMs: 3_153_600_000_000 });
    const handled: Message[] = [];
    for (const message of await drain("payments", "bank", 2)) {
      await inbox.handle(pool, message, () => handled.push(message));
    }
    expect(handled.map(({ id, key, headers }) => [id, key, headers])).toEqual([["payment-2", "ann", { via: "card" }]]);
  });
});
