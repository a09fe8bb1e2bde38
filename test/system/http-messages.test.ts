import { once } from "node:events";
import { connect } from "node:net";
import { describe, expect, test } from "vitest";
import { useCluster } from "../support/cluster.js";
import { type Delivery, openEvents } from "../support/event-stream.js";
import { waitFor } from "../support/wait.js";

const cluster = useCluster({ brokers: 2, repositories: 2 });

const url = (broker: number, path: string) => `${cluster.brokers[broker].http}/v1/${path}`;

async function send(target: string, init: RequestInit) {
  const response = await fetch(target, init);
  const text = await response.text();
  return { status: response.status, body: text && JSON.parse(text) };
}

const call = (method: string, path: string, body?: unknown, broker = 0) =>
  send(url(broker, path), { method, headers: { "content-type": "application/json" }, body: JSON.stringify(body) });

const publish = (path: string, body?: string | Buffer, headers = {}) =>
  send(url(0, `publish/${path}`), { method: "POST", body, headers });

async function subscribe(topic: string, options = {}) {
  const path = `topics/${topic}/subscriptions/s`;
  expect(await call("PUT", path, options)).toMatchObject({ status: 201 });
  return {
    path,
    pending: async () => (await call("GET", path)).body.pending,
    async pull(count: number, options = {}, broker = 0) {
      const messages: Delivery[] = [];
      while (messages.length < count) {
        const answer = await call("POST", `${path}/pull`, { max: count - messages.length, ...options }, broker);
        expect(answer).toMatchObject({ status: 200 });
        messages.push(...answer.body.messages);
      }
      return messages;
    },
    settle: (verb: string, messages: Delivery[], broker = 0, more = {}) =>
      call("POST", `${path}/${verb}`, { positions: messages.map(({ position }) => position), ...more }, broker),
  };
}

const dataOf = (messages: Delivery[]) => messages.map(({ data }) => data);
const bytesOf = ({ data, encoding }: Delivery) => Buffer.from(data, encoding);
const numbers = (from: number, to: number) => Array.from({ length: to - from }, (_, at) => String(from + at));
const PAYLOADS = ["", "\ufeffa\r\n\ndata: b\n\u0000é\u2028", "{not json", [0, 255, 13, 10, 200]].map((each) =>
  Buffer.from(each),
);

describe("publish", () => {
  test("keeps the bytes, key, headers and id, and a repeat is a duplicate", async () => {
    const subscription = await subscribe("raw");
    for (const payload of PAYLOADS) await publish("raw/x", payload, { "content-type": "application/json" });
    await publish("raw/x");
    const path = "raw/%C3%A9%20b?key=k&header=Region=eu&header=q=a=b";
    const id = { "idempotency-key": Buffer.from("é-1").toString("latin1") };
    expect(await publish(path, "a", id)).toEqual({ status: 200, body: { id: "é-1", copies: 2, duplicate: false } });
    expect((await publish(path, "a", id)).body.duplicate).toBe(true);

    const messages = await subscription.pull(6);
    expect(messages.slice(0, 5).map(bytesOf)).toEqual([...PAYLOADS, Buffer.alloc(0)]);
    expect(messages[5]).toMatchObject({ id: "é-1", subject: "raw/é b", key: "k", headers: { Region: "eu", q: "a=b" } });
    expect((await call("POST", `${subscription.path}/pull`, { waitMs: 50 })).body).toEqual({ messages: [] });
    expect((await call("GET", "topics/raw/messages?limit=1")).body).toMatchObject([{ id: "é-1", data: "YQ==" }]);
  });

  test.for(["", "text", "application/soap+xml; action=urn:a"])("takes the content type %j", async (type) => {
    expect(await publish("typed", "x", { "content-type": type })).toMatchObject({ status: 200 });
  });

  test.for([
    [413, "Connection: keep-alive"],
    [413, "Connection: close"],
    [403, "Connection: close\r\nOrigin: http://elsewhere"],
  ])("answers %d to a caller that reads only when it has sent a large body (%j)", async ([status, headers]) => {
    const bytes = 32 * 2 ** 20;
    const caller = connect(Number(new URL(url(0, "")).port), "127.0.0.1");
    const head = `POST /v1/publish/large HTTP/1.1\r\nHost: localhost\r\n${headers}\r\nContent-Length: ${bytes}\r\n\r\n`;
    await new Promise((resolve, reject) =>
      caller
        .on("error", reject)
        .write(head.padEnd(head.length + bytes), (error) => (error ? reject(error) : resolve(0))),
    );
    const [answer] = await once(caller, "data");
    caller.destroy();
    expect(String(answer)).toContain(`HTTP/1.1 ${status}`);
  });

  test("takes the largest payload", async () => {
    const subscription = await subscribe("large");
    const payload = Buffer.alloc(8 * 2 ** 20, 250);
    expect(await publish("large", payload)).toMatchObject({ status: 200 });
    expect(bytesOf((await subscription.pull(1))[0]).equals(payload)).toBe(true);
  });
});

test.each([
  ["POST", "publish/a/+", undefined, 400, "wildcard"],
  ["POST", "publish/a?header=x", undefined, 400, "NAME=VALUE"],
  ["POST", "publish/a?header=x=caf%E9", undefined, 400, "UTF-8"],
  ["POST", "publish/a?key=100%", undefined, 400, "%25"],
  ["POST", "publish/a?header=x=1&header=x=2", undefined, 400, "twice"],
  ["POST", "topics/raw/subscriptions/none/pull", {}, 404, "no subscription"],
  ["POST", "topics/raw/subscriptions/s/pull", { max: 0 }, 400, '"max"'],
  ["POST", "topics/raw/subscriptions/s/ack", {}, 400, "positions"],
  ["POST", "topics/raw/subscriptions/s/ack", { positions: ["pay-1"] }, 400, "EPOCH:CATENATION"],
  ["PUT", "topics/a/subscriptions/s", { maxAttempts: 2 }, 400, '"shared"'],
  ["PUT", "topics/a", { order: "lifo" }, 400, "fifo, total, none"],
  ["GET", "topics/raw/messages?limit=0", undefined, 400, "from 1 to 1000"],
  ["GET", "events/a?from=then", undefined, 400, '"from"'],
])("%s %s %j is refused", async (method, path, body, status, detail) => {
  expect(await call(method, path, body)).toMatchObject({ status, body: { detail: expect.stringContaining(detail) } });
});

test("a request without a body may name any content type, as axios does", async () => {
  const init = { method: "PUT", headers: { "content-type": "application/x-www-form-urlencoded" } };
  expect(await send(url(0, "topics/bodiless/subscriptions/s"), init)).toMatchObject({ status: 201 });
  expect(await send(url(0, "topics/bodiless/subscriptions/s"), { ...init, body: "{}" })).toMatchObject({ status: 415 });
});

test("settings are set, kept and lifted", async () => {
  const settings = { order: "none", keepMs: 0, maxBytes: 4096, overflow: "drop-oldest" };
  expect((await call("PUT", "topics/set", settings)).body).toMatchObject({ ...settings, maxAgeMs: null });
  expect((await call("PUT", "topics/set", { maxBytes: null })).body).toMatchObject({ ...settings, maxBytes: null });
  expect(await call("PUT", "topics/set", { order: "total" })).toMatchObject({ status: 409 });
});

describe("pull", () => {
  test("only what was not acknowledged, at any broker, comes again", async () => {
    const subscription = await subscribe("again");
    for (const data of numbers(0, 4)) await publish("again", data);
    const [held] = await subscription.pull(1, { ackTimeoutMs: 600_000 });
    const [second, , fourth] = await subscription.pull(3, { ackTimeoutMs: 1000 });
    expect(await subscription.settle("ack", [second, fourth], 1)).toMatchObject({ status: 204 });
    expect(await subscription.pending()).toBe(2);
    const again = await subscription.pull(1);
    expect(dataOf(again)).toEqual(["2"]);
    await subscription.settle("ack", [held, ...again]);
    expect(await subscription.pending()).toBe(0);
  });

  test("pulls may alternate between brokers, and follow a seek", async () => {
    const subscription = await subscribe("turns");
    for (const turn of [0, 1, 2, 3]) {
      await publish("turns", String(turn), { "idempotency-key": `m${turn}` });
      const messages = await subscription.pull(1, {}, turn % 2);
      expect(dataOf(messages)).toEqual([String(turn)]);
      await subscription.settle("ack", messages, 1 - (turn % 2));
    }
    expect((await call("POST", `${subscription.path}/seek`, { to: { id: "m2" } })).body.pending).toBe(2);
    expect(dataOf(await subscription.pull(2, {}, 1))).toEqual(["2", "3"]);
  });

  test("a caller that never acknowledges is refused more, until it does", async () => {
    const subscription = await subscribe("hoard");
    const client = await cluster.connect();
    await client.publishAll(numbers(0, 10_001).map((data) => ({ subject: "hoard", data })));
    const held: Delivery[] = [];
    while (held.length < 10_000) held.push(...(await subscription.pull(1000, { ackTimeoutMs: 600_000 })));
    expect(await call("POST", `${subscription.path}/pull`)).toMatchObject({ status: 429 });
    await subscription.settle("ack", held, 1);
    expect(dataOf(await subscription.pull(1))).toEqual(["10000"]);
  });

  test("a shared message is retried, rejected, redriven and purged", async () => {
    const subscription = await subscribe("jobs", { shared: true, maxAttempts: 5 });
    const letters = `${subscription.path}/dead-letters`;
    await publish("jobs", "job");
    const first = await subscription.pull(1);
    expect(await subscription.settle("working", first)).toMatchObject({ status: 204 });
    expect(await subscription.settle("retry", first, 1)).toMatchObject({ status: 409 });
    expect(await subscription.settle("retry", first, 0, { delayMs: 0 })).toMatchObject({ status: 204 });
    const second = await subscription.pull(1, {}, 1);
    expect(second).toMatchObject([{ data: "job", attempt: 2 }]);
    await subscription.settle("reject", second, 1, { reason: "no" });
    expect((await call("GET", letters)).body).toMatchObject({
      deadLetters: [{ reason: "no", attempts: 2, encoding: "base64" }],
    });
    expect(await call("POST", `${letters}/purge`)).toMatchObject({ status: 400 });
    expect((await call("POST", `${letters}/redrive`)).body).toEqual({ count: 1 });
    await subscription.settle("reject", await subscription.pull(1));
    expect((await call("POST", `${letters}/purge`, { ids: [first[0].id] })).body).toEqual({ count: 1 });
    expect((await call("GET", letters)).body).toEqual({ deadLetters: [] });
  });

  test("a shared message acknowledged at another broker frees its key", async () => {
    const subscription = await subscribe("keyed", { shared: true, ackTimeoutMs: 600_000 });
    for (const data of numbers(0, 3)) await publish("keyed?key=k", data);
    for (const data of numbers(0, 3)) {
      const { messages } = (await call("POST", `${subscription.path}/pull`, { waitMs: 20_000 })).body;
      expect(messages).toMatchObject([{ data, attempt: 1 }]);
      await subscription.settle("ack", messages, 1);
    }
    expect(await subscription.pending()).toBe(0);
  });

  test("a shared message acknowledged at another broker does not die when its time is up", async () => {
    const subscription = await subscribe("late", { shared: true, maxAttempts: 1, ackTimeoutMs: 2000 });
    for (const data of ["done", "forgotten"]) await publish("late", data);
    await subscription.settle("ack", await subscription.pull(1), 1);
    await subscription.pull(1);
    await waitFor("the second to die", async () => (await subscription.pending()) === 0);
    const { deadLetters } = (await call("GET", `${subscription.path}/dead-letters`)).body;
    expect(deadLetters.map(({ data }: Delivery) => atob(data))).toEqual(["forgotten"]);
  });
});

describe("events", () => {
  test("carry any payload, and resume from before the first", async () => {
    const unread = await openEvents(url(0, "events/any/*"));
    unread.close();
    for (const payload of PAYLOADS) await publish("any/x", payload);
    const stream = await openEvents(url(1, "events/any/*"), unread.lastEventId);
    expect((await stream.take(PAYLOADS.length)).map(bytesOf)).toEqual(PAYLOADS);
  });

  test.each(["fifo", "none", "total"])("resume exactly at alternating brokers, with order %s", async (order) => {
    await call("PUT", `topics/${order}`, { order });
    const path = `events/${order}/*?from=start&where=keep=yes`;
    const clients = [await cluster.connect(), await cluster.connect()];
    await Promise.all(
      numbers(0, 120).map((data, at) =>
        clients[at % 2].publish(order, data, { headers: { keep: at % 3 ? "yes" : "no" } }),
      ),
    );
    const got: string[] = [];
    let id: string | undefined;
    for (const turn of [0, 1, 2, 3]) {
      // The stream before stays open, as when its broker has not noticed that the caller is gone.
      const stream = await openEvents(url(turn % 2, path), id);
      got.push(...dataOf(await stream.take(20)));
      id = stream.lastEventId;
    }
    expect(got.toSorted()).toEqual(
      numbers(0, 120)
        .filter((_, at) => at % 3)
        .sort(),
    );
  });

  test("an id that is too old, unknown or mangled is refused, and the stream goes on", async () => {
    const client = await cluster.connect();
    // Without an order, each message after a gap is a run of its own, and 64 runs fill a stretch.
    await client.admin.createTopic("old", { order: "none" });
    const stream = await openEvents(url(0, "events/old"));
    const early = stream.lastEventId;
    await client.publishAll(numbers(0, 300).map((data, at) => ({ subject: at % 2 ? "old/other" : "old", data })));
    await stream.take(150);
    expect((await client.admin.subscriptions("old")).map(({ pending }) => pending)).toEqual([150 - 64, 0]);
    for (const id of [early, `${"x".repeat(16)}${early.slice(16)}`]) {
      expect((await openEvents(url(1, "events/old"), id)).refusal).toMatchObject({ status: 410, code: "data_lost" });
    }
    for (const id of ["7", `${early}.e:1:999999999`])
      expect((await openEvents(url(1, "events/old"), id)).status).toBe(400);
    await client.publish("old", "next");
    expect(dataOf(await stream.take(1))).toEqual(["next"]);
    await client.admin.deleteTopic("old");
    expect(await waitFor("a problem", async () => (await stream.next())?.event)).toBe("problem");
  });

  test("another site's page cannot open one", async () => {
    expect(await send(url(0, "events/a"), { headers: { "sec-fetch-site": "cross-site" } })).toMatchObject({
      status: 403,
    });
  });

  test("a caller that does not read holds the stream back, and loses nothing when its broker is killed", async () => {
    const client = await cluster.connect();
    await client.admin.createTopic("slow", { repositories: ["r1"] });
    const first = await openEvents(url(1, "events/slow"));
    const padding = " ".repeat(64_000);
    await Promise.all(numbers(0, 700).map((data) => client.publish("slow", data + padding)));
    expect((await client.admin.subscriptions("slow"))[0].pending).toBe(700);
    const before = await first.take(650);
    expect((await client.admin.subscriptions("slow"))[0].pending).toBeLessThan(700);
    await cluster.brokers[1].kill();
    await cluster.ready();
    const second = await openEvents(url(0, "events/slow"), first.lastEventId);
    expect(dataOf([...before, ...(await second.take(50))]).map((data) => data.trim())).toEqual(numbers(0, 700));
  });
});

test("OpenAPI describes the routes", async () => {
  const { openapi, paths } = await (await fetch(`${cluster.broker.http}/openapi.json`)).json();
  expect(openapi).toBe("3.1.0");
  expect(Object.keys(paths)).toEqual(expect.arrayContaining(["/readyz", "/v1/events/{pattern}"]));
  const ids = Object.values(paths).flatMap((path) => Object.values(path).map(({ operationId }) => operationId));
  expect(new Set(ids.filter(Boolean)).size).toBe(ids.length);
  const { parameters, requestBody } = paths["/v1/publish/{subject}"].post;
  expect(parameters.map(({ name }: { name: string }) => name).sort()).toEqual([
    "header",
    "idempotency-key",
    "key",
    "subject",
  ]);
  expect(requestBody.content).toHaveProperty(["application/octet-stream"]);
  expect(paths["/v1/topics/{topic}"].put.requestBody.required).toBe(false);
  expect(paths["/v1/topics/{topic}/subscriptions/{name}/ack"].post.requestBody.required).toBe(true);
});

test("a broker that stops ends its streams", async () => {
  const stream = await openEvents(url(0, "events/last"));
  expect(await cluster.broker.stop()).toMatchObject({ code: 0 });
  // A stream that was cut off would fail with a reset instead.
  await expect(stream.take(1)).rejects.toThrow("The stream stopped after 0: undefined");
});
