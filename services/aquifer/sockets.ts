import type { Readable, Socket } from "zeromq";
import { CatenaError } from "../protocol/errors.js";

/** A pending receive cannot be cancelled, so waits are cut into slices of this length. */
export const POLL_MS = 50;

export const errnoOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;

export const socketOptions = (url: string): { ipv6: boolean; linger: number } => ({
  ipv6: url.includes("["),
  linger: 0,
});

export const listeningOptions = (url: string): { ipv6: boolean; linger: number; zapDomain: string } => ({
  ...socketOptions(url),
  // Turns off ZMTP 1.0, which has no greeting, so that a web page's HTTP request cannot pass for frames. 2.0 goes too.
  zapDomain: "catena",
});

/** The data channel is on the control channel's host. */
export const withPort = (url: string, port: number): string => url.replace(/\d+$/, String(port));

export async function bind(socket: Socket, url: string): Promise<void> {
  try {
    await socket.bind(url);
  } catch (cause) {
    socket.close();
    throw errnoOf(cause) === "EADDRINUSE"
      ? new CatenaError("address_in_use", `${url} is in use. Stop what listens there, or choose another port.`)
      : new CatenaError("invalid_argument", `Cannot listen on ${url}. Give an IP address of this machine.`, { cause });
  }
}

/** The next message; or undefined if there is none at hand and `giveUp` says so. */
export async function receiveUntil(socket: Readable, giveUp: () => boolean): Promise<Buffer[] | undefined> {
  for (;;) {
    const last = giveUp();
    socket.receiveTimeout = last ? 0 : POLL_MS;
    try {
      return await socket.receive();
    } catch (error) {
      if (errnoOf(error) !== "EAGAIN") throw error;
      if (last) return undefined;
    }
  }
}

/** Returns a test of whether that time has passed. */
export function timer(ms: number): () => boolean {
  const deadline = performance.now() + ms;
  return () => performance.now() >= deadline;
}
