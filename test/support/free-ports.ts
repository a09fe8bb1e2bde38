import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer, type Server } from "node:net";

// Below every system's ephemeral range: while a killed service is down, no outgoing connection can take its port.
// Above the ports that an embedded Postgres picks from.
const PORTS = [20_000, 30_000] as const;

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

/**
 * A TCP port is unbound until its service starts, and while it is down. Holding the UDP port of that number until this
 * process ends keeps other test processes off it. Ranges by VITEST_POOL_ID would not: two workers can share one id.
 */
async function claim(port: number): Promise<boolean> {
  const socket = createSocket("udp4").bind(port, "127.0.0.1");
  if (!(await once(socket, "listening").catch(() => false))) {
    socket.close();
    return false;
  }
  socket.unref();
  return isFree(port);
}

/** A free loopback port, or the first of `count` consecutive ones. */
export async function freePort(count = 1): Promise<number> {
  for (;;) {
    const first = randomInt(PORTS[0], PORTS[1] - count);
    const claims = Array.from({ length: count }, (_, at) => claim(first + at));
    if ((await Promise.all(claims)).every(Boolean)) return first;
  }
}
