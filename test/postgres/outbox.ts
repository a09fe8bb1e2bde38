import pg from "pg";
import { expect, onTestFinished, vi } from "vitest";
import { Outbox } from "../../services/client/postgres/index.js";
import { testOn } from "../library/fixture.js";
import type { TestCluster } from "../support/cluster.js";
import { openPool } from "../support/postgres.js";
import { failure, numbers, take, textsToEnd } from "../support/reading.js";
import { waitFor } from "../support/wait.js";
import { type Application, ASYNCHRONOUS, openSchema } from "./fixture.js";

export function outboxTests(cluster: TestCluster, application: Application) {
  const test = testOn(cluster);

  test.for(["pool", "kysely"] as const)("sends what commits, unchanged (%s)", async (kind, { client, topic }) => {
    const app = await openSchema(application, topic);
    const { outbox, kysely } = app;
    const reader = await client.subscribe(`${topic}/*`);
    const options = { key: "k\0'", headers: { snake_case: '{"a":"\0é"}' }, id: "[1]" };
    const bytes = Buffer.from([0, 255, 92]);
    await kysely.transaction().execute((transaction) => outbox.publish(transaction, `/${topic}/é`, bytes, options));
    const undone = kysely.transaction().execute(async (transaction) => {
      await outbox.publish(transaction, topic, "undone");
      throw new Error("no");
    });
    await expect(undone).rejects.toThrow("no");
    const connection = await app.begin();
    await outbox.publish(connection, topic, "undone");
    await connection.query("rollback");
    const single = new pg.Client(application.url);
    await single.connect();
    await outbox.publish(single, topic, { a: 1 }).finally(() => single.end());
    await outbox.publish(app.pool, topic, "");
    await outbox.publish(kysely, topic, "end");
    expect(await outbox.backlog(app[kind])).toEqual({ pending: 4, failed: 0 });

    const relay = app.relay(client, app[kind]);
    const [{ subject, key, headers, id, data }] = await take(reader, 1);
    expect({ subject, key, headers, id, data }).toEqual({ subject: `${topic}/é`, data: bytes, ...options });
    expect(await textsToEnd(reader)).toEqual(['{"a":1}', ""]);
    await app.emptied();
    await relay.close();
    expect(app.errors).toEqual([]);
  });

  test("refuses bad input at once, and leaves the transaction usable", async ({ client, topic }) => {
    const { outbox, begin, pool } = await openSchema(application, topic);
    const connection = await begin();
    const refused = (promise, code) => expect(promise).rejects.toMatchObject(failure(code));
    await refused(outbox.publish(connection, "a//b", ""), "invalid_subject");
    await refused(outbox.publish(connection, topic, Buffer.alloc(9 << 20)), "too_large");
    await refused(outbox.publish(connection, topic, undefined), "invalid_argument");
    await refused(outbox.publish(connection, topic, "", { ID: "x" } as never), "invalid_argument");
    await refused(outbox.publish(undefined as never, topic, ""), "invalid_argument");
    await refused(new Outbox({ schema: "public" }).publish(pool, topic, ""), "not_found");
    expect(() => new Outbox({ schema: 'a"; drop' })).toThrow(/schema must be/);
    expect(() => outbox.relay(connection as never, client)).toThrow(/connections of its own/);
    expect(() => outbox.relay(pool, client, { pollMs: 0 })).toThrow(/pollMs/);
    expect((await connection.query("commit")).command).toBe("COMMIT");
  });

  test("sends only what is on disk, though the connection commits asynchronously", async ({ client, topic }) => {
    const app = await openSchema(application, topic, ASYNCHRONOUS);
    const levels = await app.commitLevels("update on catena_outbox");
    await app.outbox.publish(app.pool, topic, "x");
    const relay = app.relay(client);
    await app.emptied();
    await relay.close();
    expect(await levels()).toEqual(["on"]);
  });

  test.for([
    ["sound", ""],
    ["bad", "//x"],
  ])(
    "a new row is not taken for a %s one whose position a crash gave out again",
    async ([, flaw], { client, topic }) => {
      const app = await openSchema(application, topic);
      const reader = await client.subscribe(topic);
      await app.outbox.publish(app.pool, topic, "undone", { id: "same" });
      await app.pool.query("update catena_outbox set subject = subject || $1", [flaw]);

      // What a crash does to a commit that had not reached the disk, just after the relay has read its row.
      const query = app.pool.query.bind(app.pool);
      let replaced = false;
      const reading = vi.spyOn(app.pool, "query").mockImplementation(async (text, values) => {
        const result = await query(text, values);
        if (!result.rows[0]?.data) return result;
        reading.mockRestore();
        await query("truncate catena_outbox restart identity");
        await app.outbox.publish(app.pool, topic, "committed", { id: "same" });
        replaced = true;
        return result;
      });
      app.relay(client);
      await waitFor("the new row", () => replaced);
      await app.emptied();
      await client.publish(topic, "end");
      expect(await textsToEnd(reader)).toEqual(["committed"]);
      expect(app.errors).toEqual([]);
    },
  );

  const textForBytea = new pg.TypeOverrides();
  textForBytea.setTypeParser(pg.types.builtins.BYTEA, (text) => text);

  test.for([
    ["binary", { binary: true }],
    ["type parser", { types: textForBytea }],
  ] as const)("a pool that garbles bytes (%s) is refused, and holds up no other", async (row, { client, topic }) => {
    const [cause, settings] = row;
    const app = await openSchema(application, topic);
    const pool = openPool(application.url, settings);
    onTestFinished(() => pool.end());
    const reader = await client.subscribe(topic);
    await app.outbox.publish(app.pool, topic, Buffer.of(255));
    const refused = { code: "invalid_argument", message: expect.stringContaining(cause) };
    if (cause === "binary") expect(await app.outbox.backlog(pool)).toEqual({ pending: 1, failed: 0 });
    else await expect(app.outbox.backlog(pool)).rejects.toMatchObject(refused);

    app.relay(client, pool);
    await waitFor("an error", () => app.errors.length > 0);
    expect(app.errors[0]).toMatchObject(refused);
    expect(await app.outbox.backlog(app.pool)).toEqual({ pending: 1, failed: 0 });
    expect((await app.pool.query("table catena_outbox_lease")).rows).toEqual([]);
    const sound = app.relay(client);
    expect((await take(reader, 1))[0].data).toEqual(Buffer.of(255));
    await sound.close();
  });

  test("says what to do about a serialization failure, and goes on", async ({ client, topic }) => {
    const app = await openSchema(application, topic, "-c default_transaction_isolation=serializable");
    await app.outbox.publish(app.pool, topic, "x");
    const rival = await app.begin();
    await rival.query("update catena_outbox set failure = null");
    app.relay(client);
    await waitFor("it to wait", async () => (await app.pool.query("select from pg_locks where not granted")).rowCount);
    await rival.query("commit");
    await waitFor("an error", () => app.errors.length > 0);
    expect(app.errors[0].message).toContain("read committed");
    await app.emptied();
  });

  test("neither skips nor waits for a transaction that commits late", async ({ client, topic }) => {
    const app = await openSchema(application, topic);
    const reader = await client.subscribe(topic);
    const slow = await app.begin();
    await app.outbox.publish(slow, topic, "first in");
    await app.outbox.install(app.pool);
    await app.outbox.publish(app.pool, topic, "first out");
    const relay = app.relay(client);
    expect((await take(reader, 1))[0].text()).toBe("first out");
    await app.emptied();
    await slow.query("commit");
    expect((await take(reader, 1))[0].text()).toBe("first in");
    await relay.close();
  });

  test.for([10_000, 1])(
    "two relays with leaseMs %d send each row once, in order",
    async (leaseMs, { client, other, topic }) => {
      const app = await openSchema(application, topic);
      const reader = await client.subscribe(topic);
      const relays = [app.relay(client, app.pool, { leaseMs }), app.relay(other, app.kysely, { leaseMs })];
      for (const text of numbers(100)) await app.outbox.publish(app.pool, topic, text);
      await relays[0].close();
      const connection = await app.begin();
      for (const text of [...numbers(600, 100), "end"]) await app.outbox.publish(connection, topic, text);
      await connection.query("commit");
      expect(await textsToEnd(reader)).toEqual(numbers(700));
      await app.emptied();
      await relays[1].close();
      expect((await client.admin.topic(topic)).messages).toBe(701);
    },
  );

  test("does not resend what a dead relay stored, even if the topic no longer knows its id", async ({
    client,
    topic,
  }) => {
    const app = await openSchema(application, topic);
    await client.admin.createTopic(topic, { keepMs: 0 });
    await app.pool.query(`create function refuse() returns trigger language plpgsql as 'begin raise ''no''; end';
      create trigger refuse before delete on catena_outbox for each row execute function refuse()`);
    const reader = await client.subscribe(topic, { name: "s" });
    for (const text of ["stored", "end"]) await app.outbox.publish(app.pool, topic, text);
    const first = app.relay(client);
    expect(await textsToEnd(reader)).toEqual(["stored"]);
    await waitFor("the delete to fail", () => app.errors.length > 0);
    await first.close();
    await waitFor("the topic to free them", async () => (await client.admin.topic(topic)).messages === 0);

    // An id that the topic never saw is as one that it has forgotten. The next row is marked, but was never sent.
    await app.pool.query("drop trigger refuse on catena_outbox; update catena_outbox set id = id || '-forgotten'");
    await app.outbox.publish(app.pool, topic, "marked");
    await app.pool
      .query(`update catena_outbox set catenation = 3, publisher = (select max(publisher) from catena_outbox)
      where publisher is null`);
    await app.outbox.publish(app.pool, topic, "end");
    const second = app.relay(client);
    expect(await textsToEnd(reader)).toEqual(["marked"]);
    await second.close();
  });

  test("a bad row is set aside, and a full topic holds up no other", async ({ client, topic }) => {
    const app = await openSchema(application, topic);
    const full = `${topic}-full`;
    await client.admin.createTopic(full, { maxBytes: 1000 });
    await client.admin.createSubscription(full, { name: "s" });
    await client.publish(full, "x".repeat(2000));
    const reader = await client.subscribe(topic);
    await app.outbox.publish(app.pool, full, "end");
    for (const id of ["before", "bad", "after", "end"]) await app.outbox.publish(app.pool, topic, id, { id });
    await app.pool.query("update catena_outbox set subject = subject || '//' where id = 'bad'");
    const relay = app.relay(client);
    expect(await textsToEnd(reader)).toEqual(["before", "after"]);
    expect(app.errors).toMatchObject([{ code: "invalid_subject", message: expect.stringContaining("position 3") }]);
    await expect.poll(() => app.outbox.backlog(app.pool), { timeout: 60_000 }).toEqual({ pending: 1, failed: 1 });

    await app.pool.query("update catena_outbox set subject = topic, failure = null where id = 'bad'");
    expect((await take(reader, 1))[0].text()).toBe("bad");
    expect(await textsToEnd(await client.subscribe(full, { name: "s" }))).toHaveLength(1);
    await relay.close();
  });

  test("goes on after outages of the database and of the cluster", async ({ client, topic }) => {
    const app = await openSchema(application, topic);
    const reader = await client.subscribe(topic, { name: "s" });
    const relays = [app.relay(client), app.relay(client, app.kysely)];
    await app.outbox.publish(app.pool, topic, "0");
    await app.emptied();
    await Promise.all(cluster.brokers.map((broker) => broker.kill()));
    await app.outbox.publish(app.pool, topic, "1");
    await application.postgres.restart();
    await waitFor("the pool to recover", () => app.pool.query("select"));
    await app.outbox.publish(app.pool, topic, "end");
    await Promise.all(cluster.brokers.map((broker) => broker.start()));
    expect(await textsToEnd(reader)).toEqual(["0", "1"]);
    await app.emptied();
    await Promise.all([...relays.map((relay) => relay.close()), cluster.ready()]);
  });
}
