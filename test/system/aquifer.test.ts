import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { AquiferPeer } from "../support/aquifer-peer.js";
import { useCluster } from "../support/cluster.js";
import { needPackages } from "../support/debian.js";
import { freePort, occupy } from "../support/free-ports.js";
import { waitFor } from "../support/wait.js";

const SUBSCRIBE = '{"jsonClass":"Subscribe","cancel":false}';
const CANCEL = '{"jsonClass":"Subscribe","cancel":true}';
const COMPLETE = '{"jsonClass":"OnComplete","complete":true}';
const LONG_MAX = 9223372036854775807n;
const next = (count: unknown) => `{"jsonClass":"Next","count":${count}}`;
const onNext = (count: number) => `{"jsonClass":"OnNext","count":${count}}`;
const onSubscribe = (port: number, size = LONG_MAX) => `{"jsonClass":"OnSubscribe","size":${size},"port":${port}}`;
const numbered = (count: number, first = 0) => Array.from({ length: count }, (_, at) => `record ${first + at}`);

const cluster = useCluster();

async function fill(topic: string, records: string[]) {
  const client = await cluster.connect();
  await client.admin.createSubscription(topic, { name: "gateway" });
  await client.publishAll(records.map((record) => ({ subject: topic, data: Buffer.from(record, "latin1") })));
  return { client, pending: async () => (await client.admin.subscription(topic, "gateway")).pending };
}

async function stored(topic: string, count: number) {
  const client = await cluster.connect();
  const subscription = await client.subscribe(topic, { from: "start" });
  const records: string[] = [];
  while (records.length < count) records.push(Buffer.from((await subscription.next())!.data).toString("latin1"));
  await subscription.close();
  return { records, total: (await client.admin.topic(topic)).messages };
}

const serveArgs = (topic: string, port: number) =>
  `aquifer serve ${topic} --name gateway --control tcp://127.0.0.1:${port} --data-port ${port + 1}`.split(" ");

const startPull = (topic: string, port: number, ...args: string[]) =>
  cluster.spawn(["aquifer", "pull", topic, "--control", `tcp://127.0.0.1:${port}`, ...args]);

describe("serve, to a Python subscriber", () => {
  needPackages("python3-zmq");

  async function start(topic: string, records: string[], ...args: string[]) {
    const filled = await fill(topic, records);
    const port = await freePort(2);
    const gateway = cluster.spawn([...serveArgs(topic, port), ...args]);
    const peer = new AquiferPeer();
    await peer.open("REQ", port);
    const join = async () => {
      expect(await peer.ask(SUBSCRIBE)).toBe(onSubscribe(port + 1));
      await peer.open("SUB", port + 1);
    };
    return { ...filled, port, gateway, peer, join };
  }

  test("speaks the exact JSON, a record a frame, within demand, and acknowledges by the next request", async () => {
    const records = ["", "\x00\xff\n", ...numbered(1503)];
    const { peer, join, pending } = await start("exact", records, "--wait", "30s");
    await join();
    expect(await peer.ask(next(2))).toBe(onNext(2));
    expect(await peer.take(2)).toEqual(records.slice(0, 2));
    expect(await pending()).toBe(1505);
    expect(await peer.ask(next(LONG_MAX))).toBe(onNext(1000));
    expect(await peer.take(1000)).toEqual(records.slice(2, 1002));
    await waitFor("the first batch to be acknowledged", async () => (await pending()) === 1503);
    expect(await peer.ask(next(3))).toBe(onNext(3));
    expect(await peer.take(3)).toEqual(records.slice(1002, 1005));
    expect(await peer.ask(CANCEL)).toBe(COMPLETE);
    expect(await pending()).toBe(500);
    expect([await peer.ask(CANCEL), await peer.ask(next(1))]).toEqual([COMPLETE, COMPLETE]);

    // Anything sent beyond demand would be waiting in this same SUB socket.
    await peer.ask(SUBSCRIBE);
    expect(await peer.ask(next(1000))).toBe(onNext(500));
    expect(await peer.take(500)).toEqual(records.slice(1005));
  });

  test("holds records back for a slow joiner, and repeats a batch that may have been lost", async () => {
    const { peer, join, port, gateway } = await start("slow", numbered(6), "--wait", "200ms");
    const batch = async (count: number) => {
      const reply = await waitFor("records", async () => JSON.parse(await peer.ask(next(count))).count);
      return peer.take(reply);
    };
    await peer.ask(SUBSCRIBE);
    expect(await peer.ask(next(3))).toBe(onNext(0));
    await peer.open("SUB", port + 1);
    expect(await batch(3)).toEqual(numbered(3));

    const leave = async () => {
      const departures = () => gateway.stderr.split("no SUB socket is listening").length;
      const before = departures();
      await peer.step("close", "data");
      await waitFor("the gateway to see the SUB socket go", () => departures() > before);
    };
    await leave();
    await join();
    expect(await batch(1)).toEqual(numbered(1));
    expect(await batch(2)).toEqual(numbered(2, 1));

    await leave();
    expect(await peer.ask(next(9))).toBe(onNext(0));
    await gateway.printed("the data connection broke");
    await peer.open("SUB", port + 1);
    expect(await batch(4)).toEqual(numbered(2, 1));
    expect(await batch(4)).toEqual(numbered(3, 3));
    expect(await peer.ask(next(1))).toBe(onNext(0));
  });

  test("answers bad requests with OnError and goes on, and ends when its subscription fails", async () => {
    const { peer, join, gateway, client } = await start("bad", numbered(1), "--wait", "30s");
    const refusal = async (...frames: string[]) => {
      const { jsonClass, message, ...rest } = JSON.parse(await peer.ask(...frames));
      expect([jsonClass, rest]).toEqual(["OnError", {}]);
      return message;
    };
    expect(await refusal(next(1))).toContain("Send Subscribe first");
    await join();
    for (const text of ["", "\xff", "null", "[]", onNext(1), next(1.5), next('"1"'), next(LONG_MAX + 1n)]) {
      expect(await refusal(text)).toContain("Bad Aquifer message");
    }
    expect(await refusal(next(1), next(1))).toContain("2 frames");
    for (const count of [0, -1]) {
      expect(await peer.ask(next(1))).toBe(onNext(1));
      expect(await peer.take(1)).toEqual(numbered(1));
      expect(await refusal(next(count))).toContain("3.9");
      expect(await refusal(next(1))).toContain("3.9");
      await join();
    }
    await peer.ask(next(1));
    await client.admin.deleteSubscription("bad", "gateway");
    expect(await refusal(next(1))).toContain("deleted");
    expect((await gateway.outcome).code).toBe(1);
  });

  test("completes on SIGTERM, with its last batch acknowledged", async () => {
    const { peer, join, gateway, pending } = await start("stop", numbered(2), "--wait", "30s");
    await join();
    expect(await peer.ask(next(5))).toBe(onNext(2));
    await peer.say(next(5));
    await waitFor("the Next to be waiting", async () => (await pending()) === 0);
    gateway.signal("SIGTERM");
    expect(await peer.hear()).toBe(COMPLETE);
    expect((await gateway.outcome).code).toBe(0);
  });
});

describe("pull, from a Python publisher", () => {
  needPackages("python3-zmq");

  async function start(topic: string, size: bigint, ...args: string[]) {
    const port = await freePort(2);
    const peer = new AquiferPeer();
    await peer.open("REP", port);
    await peer.open("PUB", port + 1);
    const gateway = startPull(topic, port, ...args);
    expect(await peer.hear()).toBe(SUBSCRIBE);
    await peer.say(onSubscribe(port + 1, size));
    const feed = async (asked: number, declared: number, records: string[]) => {
      expect(await peer.hear()).toBe(next(asked));
      await peer.emit(records);
      await peer.say(onNext(declared));
    };
    return { peer, gateway, feed };
  }

  test("stores every record, logs a shortfall, lowers its demand and raises it again", async () => {
    const { peer, gateway, feed } = await start("short", LONG_MAX, "--batch", "100", "--batch-timeout", "1s");
    const records = ["", "\x00\xff", ...numbered(218)];
    await feed(100, 100, records.slice(0, 100));
    await feed(100, 100, records.slice(100, 170));
    await feed(50, 50, records.slice(170));
    await feed(55, 0, []);
    await peer.hear();
    await peer.say(COMPLETE);
    const { code, stderr } = await gateway.outcome;
    expect(code).toBe(0);
    expect(stderr).toContain(`"size":"${LONG_MAX}"`);
    expect(stderr).toContain('"declared":100,"received":70,"missing":30,"demand":50');
    expect(await stored("short", 220)).toEqual({ records, total: 220 });
  });

  test("asks for no more than a finite size, skips a record that is too large, and cancels", async () => {
    const { peer, gateway, feed } = await start("finite", 3n, "--batch", "2");
    await feed(2, 2, ["a", "x".repeat(8 * 2 ** 20 + 1)]);
    await feed(1, 1, ["b"]);
    expect(await peer.hear()).toBe(CANCEL);
    await peer.say(COMPLETE);
    expect(await gateway.outcome).toMatchObject({ code: 0, stderr: expect.stringContaining('"stored":2,"skipped":1') });
    expect(await stored("finite", 2)).toEqual({ records: ["a", "b"], total: 2 });
  });

  test.for([
    ['{"jsonClass":"OnError","message":"stuffed"}', 5, "stuffed"],
    ["<html>", 1, "is not JSON"],
  ] as const)("ends with an error on %s", async ([reply, code, text]) => {
    const { peer, gateway } = await start("failing", LONG_MAX);
    expect(await peer.hear()).toBe(next(1000));
    await peer.say(reply);
    expect(await gateway.outcome).toMatchObject({ code, stderr: expect.stringContaining(text) });
  });
});

test("pull copies what serve feeds, and goes on when serve is killed and comes back", async () => {
  const { client, pending } = await fill("source", numbered(5000));
  const port = await freePort(2);
  const first = cluster.spawn(serveArgs("source", port));
  const puller = startPull("copy", port);
  await waitFor("everything to be acknowledged", async () => (await pending()) === 0);
  first.signal("SIGKILL");
  await first.exited;
  await client.publishAll(numbered(5000, 5000).map((data) => ({ subject: "source", data })));
  cluster.spawn(serveArgs("source", port));
  await waitFor("everything to be acknowledged", async () => (await pending()) === 0);
  puller.signal("SIGTERM");
  expect((await puller.outcome).code).toBe(0);
  expect(await stored("copy", 10_000)).toEqual({ records: numbered(10_000), total: 10_000 });
});

test("a port in use and an absent publisher are reported", async () => {
  const port = await freePort(2);
  const server = await occupy(port + 1);
  onTestFinished(() => void server.close());
  const [serve, pull] = await Promise.all([
    cluster.run(serveArgs("unused", port)),
    startPull("unused", await freePort(), "--timeout", "2s").outcome,
  ]);
  expect(serve).toMatchObject({ code: 1, stderr: expect.stringContaining(`${port + 1} is in use`) });
  expect(pull).toMatchObject({ code: 5, stderr: expect.stringContaining("No Aquifer publisher answers") });
});

test("pull speaks to a publisher of ZMTP 2.0", async () => {
  const greeting = Buffer.from([255, 0, 0, 0, 0, 0, 0, 0, 1, 127, 1, 4, 0, 0]);
  const publisher = createServer((socket) => {
    let heard = "";
    socket.on("error", () => {}).write(greeting);
    socket.on("data", (chunk) => {
      if ((heard += chunk).endsWith(SUBSCRIBE)) socket.write(String.fromCharCode(1, 0, 0, COMPLETE.length) + COMPLETE);
    });
  });
  onTestFinished(() => void publisher.close());
  await once(publisher.listen(0, "127.0.0.1"), "listening");
  const pull = startPull("older", (publisher.address() as AddressInfo).port, "--timeout", "10s");
  expect(await pull.outcome).toMatchObject({ code: 0 });
});
