import { once } from "node:events";
import { get } from "node:http";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { setImmediate as nextTurn } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { fastify } from "fastify";
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import type { Api } from "../../services/http/api.js";
import { useRequestSignals } from "../../services/http/request-signal.js";
import { startHttpServer } from "../../services/http/server.js";

setFlagsFromString("--expose-gc");
const gc = runInNewContext("gc") as () => void;

async function collect() {
  await nextTurn();
  gc();
}

const serve = (metrics: () => Promise<string>) =>
  startHttpServer({
    host: "127.0.0.1",
    port: 0,
    log: pino({ enabled: false }),
    ready: () => ({ ready: true }),
    metrics,
  });

test("requests that waited through a garbage collection leave nothing behind", async () => {
  const api = fastify() as Api;
  onTestFinished(() => api.close());
  const signalOf = useRequestSignals(api);
  const signals: WeakRef<AbortSignal>[] = [];
  let answer!: (body: string) => void;
  const body = new Promise((resolve) => (answer = resolve));
  api.get("/", (_request, reply) => {
    signals.push(new WeakRef(signalOf(reply)));
    return body;
  });
  const url = await api.listen({ host: "127.0.0.1", port: 0 });

  const answers = Array.from({ length: 20 }, async () => (await fetch(url)).text());
  await vi.waitFor(() => expect(signals).toHaveLength(20), { timeout: 20_000 });
  await collect();
  answer("done");
  await Promise.all(answers);
  api.server.closeAllConnections();
  const kept = async () => (await collect(), signals.filter((signal) => signal.deref()).length);
  await expect.poll(kept, { timeout: 10_000 }).toBe(0);
});

test("stopping waits for a request in flight, and not for a connection that has sent nothing", async () => {
  let answer: ((metrics: string) => void) | undefined;
  const server = await serve(() => new Promise((resolve) => (answer = resolve)));
  const silent = connect(Number(new URL(server.url).port), "127.0.0.1").resume();
  await once(silent, "connect");
  const response = fetch(`${server.url}/metrics`);
  await vi.waitFor(() => expect(answer).toBeDefined(), { timeout: 20_000 });

  const stopped = server.stop();
  await once(silent, "close");
  answer!("late");
  expect(await (await response).text()).toBe("late");
  await stopped;
});

test("stopping lets a slow reader have all of an answer that has been begun", async () => {
  const body = "x".repeat(32 * 2 ** 20);
  const server = await serve(async () => body);
  const [response] = await once(get(`${server.url}/metrics`), "response");
  const stopped = server.stop();
  expect((await text(response)).length).toBe(body.length);
  await stopped;
});

test("requests that are queued behind another on their connection end when the caller goes away", async () => {
  const api = fastify() as Api;
  onTestFinished(() => api.close());
  const signalOf = useRequestSignals(api);
  const signals: AbortSignal[] = [];
  api.get("/", (_request, reply) => void signals.push(signalOf(reply)));
  const caller = connect(Number(new URL(await api.listen({ host: "127.0.0.1", port: 0 })).port), "127.0.0.1");
  caller.write("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n".repeat(20));
  await vi.waitFor(() => expect(signals).toHaveLength(20), { timeout: 20_000 });
  caller.destroy();
  await expect.poll(() => signals.filter(({ aborted }) => !aborted).length, { timeout: 10_000 }).toBe(0);
});

const HEAD = "HTTP/1.1\r\nHost: localhost\r\n";
const CHUNKED = `${HEAD}Content-Type: application/json\r\nTransfer-Encoding: chunked\r\n\r\n`;
const statusesIn = (heard: string) => [...heard.matchAll(/HTTP\/1\.1 (\d+)/g)].map(([, status]) => Number(status));

test.for([
  ["a refused request", `POST /healthz HTTP/1.1\r\nHost: elsewhere\r\nTransfer-Encoding: chunked\r\n\r\n`, [403]],
  ["a request that was served without its body", `GET /healthz ${CHUNKED}`, [200]],
  ["the request after a whole one", `GET /healthz ${HEAD}\r\n`, [200, 400]],
] as const)("each request has one answer, when %s turns out to be broken", async ([, start, statuses]) => {
  const server = await serve(async () => "");
  onTestFinished(() => server.stop());
  const caller = connect(Number(new URL(server.url).port), "127.0.0.1").setEncoding("utf8");
  let heard = "";
  caller.on("data", (part) => (heard += part)).write(start);
  await once(caller, "data");
  caller.write("not HTTP\r\n");
  await once(caller, "close");
  expect(statusesIn(heard)).toEqual(statuses);
});

test.for([
  ["is not HTTP", "not HTTP\r\n", 400],
  ["goes on for several reads", `GET / ${HEAD}Long: ${"a".repeat(200_000)}\r\n\r\n`, 431],
] as const)("a request that %s is answered after an answer that is still being sent", async ([, broken, status]) => {
  const body = "x".repeat(32 * 2 ** 20);
  const server = await serve(async () => body);
  onTestFinished(() => server.stop());
  const caller = connect(Number(new URL(server.url).port), "127.0.0.1");
  caller.write(`GET /metrics ${HEAD}\r\n`);
  await once(caller, "readable");
  caller.write(broken);
  const heard = await text(caller);
  const end = heard.indexOf("\r\n\r\n") + 4 + body.length;
  expect(heard.slice(end - 1, end + 12)).toBe(`xHTTP/1.1 ${status}`);
});

test.for([1, 3])(
  "%i whole requests that are still at work get their own answers before a broken one",
  async (count) => {
    const server = await serve(() => nextTurn("done"));
    onTestFinished(() => server.stop());
    const caller = connect(Number(new URL(server.url).port), "127.0.0.1");
    caller.write(`${`GET /metrics ${HEAD}\r\n`.repeat(count)}not HTTP\r\n`);
    expect(statusesIn(await text(caller))).toEqual([...Array(count).fill(200), 400]);
  },
);
