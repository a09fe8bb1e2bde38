import { once } from "node:events";
import { createServer } from "node:http";
import { type AddressInfo, connect } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { listeningOptions as aquiferOptions } from "../../services/aquifer/sockets.js";
import { listenOn } from "../../services/broker/listener.js";
import { emptyPacket } from "../../services/protocol/packet-codec.js";
import { newCurveKeys, ServerKeys } from "../../services/transport/curve.js";
import { dialDealer } from "../../services/transport/dial-dealer.js";
import { Router } from "zeromq";

const ANY_PORT = "tcp://127.0.0.1:0";

async function aquiferPort() {
  const socket = new Router(aquiferOptions(ANY_PORT));
  await socket.bind(ANY_PORT);
  return socket;
}

test.for([
  ["a broker", () => listenOn(ANY_PORT)],
  ["the Aquifer gateway", aquiferPort],
] as const)("the open port of %s hangs up on an HTTP request, which would pass for frames", async ([, open]) => {
  const router = await open();
  onTestFinished(() => router.close());
  const page = connect(Number(new URL(router.lastEndpoint!).port), "127.0.0.1").resume();
  onTestFinished(() => void page.destroy());
  page.write(`POST /${"a".repeat(75)}!${"b".repeat(33)} HTTP/1.1\r\n`);
  const hungUp = once(page, "close").catch(() => {});
  expect(await Promise.race([hungUp.then(() => "hung up"), router.receive().then(() => "read")])).toBe("hung up");
});

test("a dial to an HTTP port reads no frames from the answer, and says what to check", async () => {
  const server = createServer().on("clientError", (_, socket) =>
    socket.end(`HTTP/1.1 400 Bad Request\r\nContent-Length: 2000\r\n\r\n${"bad ".repeat(500)}`),
  );
  onTestFinished(() => void server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `tcp://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const heard = new Promise((resolve) => {
    const wire = dialDealer(url, { receive: resolve, lost: resolve }, { onError: resolve });
    onTestFinished(() => wire.close());
    wire.send(emptyPacket());
  });
  expect(await heard).toEqual(expect.stringContaining("ZeroMQ port"));
});

test("an encrypted connection has a routing id that cannot be guessed", async () => {
  const { publicKey, secretKey } = newCurveKeys();
  const router = await listenOn(ANY_PORT, { secretKey });
  onTestFinished(() => router.close());
  const hooks = { onError() {}, serverKeys: new ServerKeys(() => [publicKey]) };
  const ids: string[] = [];
  while (ids.length < 2) {
    const wire = dialDealer(router.lastEndpoint!, { receive() {}, lost() {} }, hooks);
    onTestFinished(() => wire.close());
    wire.send(emptyPacket());
    ids.push((await router.receive())[0].toString("latin1"));
  }
  expect(ids).toEqual([expect.stringMatching(/^[\w-]{16}$/), expect.not.stringContaining(ids[0])]);
});
