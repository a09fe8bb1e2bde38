import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createServer, type Server } from "node:net";

// Below every system's ephemeral range: while a killed service is down, no outgoing connection can take its port.
// Above the ports that an embedded Postgres picks from.
const LOWEST = 20_000;
// A port is unbound until its service starts, so each of the three workers has a range, and programs have another.
const RANGES = 4;
const RANGE_PORTS = 2500;

const handedOut = new Set<number>();

/** Listens on a loopback port, and hangs up on whoever connects. */
export async function occupy(port: number): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).listen(port, "127.0.0.1");
  await once(server, "listening");
  return server;
}

export async function isFree(port: number): Promise<boolean> {
  const server = await occupy(port).catch(() => undefined);
  if (server) await once(server.close(), "close");
  return server !== undefined;
}

/** A free loopback port, or the first of `count` consecutive ones. */
export async function freePort(count = 1): Promise<number> {
  const lowest = LOWEST + (Number(process.env.VITEST_POOL_ID ?? 0) % RANGES) * RANGE_PORTS;
  for (;;) {
    const first = lowest + randomInt(RANGE_PORTS - count);
    const ports = Array.from({ length: count }, (_, at) => first + at);
    if (ports.some((port) => handedOut.has(port))) continue;
    for (const port of ports) handedOut.add(port);
    if ((await Promise.all(ports.map(isFree))).every(Boolean)) return first;
  }
}
