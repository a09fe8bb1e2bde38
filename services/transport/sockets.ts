import { setImmediate as nextTurn } from "node:timers/promises";
import { Context, type Dealer, type Router } from "zeromq";
import { LIMITS } from "../protocol/limits.js";

/** How long a receive loop may run before timers, other sockets and the flush get their turn. */
const SLICE_MS = 2;

let context: Context | undefined;

/** The options that all our sockets share. */
export function socketOptions(url: string): {
  context: Context;
  ipv6: boolean;
  maxMessageSize: number;
  sendTimeout: number;
  sendHighWaterMark: number;
  zapDomain: string;
} {
  // A connection takes three sockets with its monitor, and the default context has room for 1,023.
  context ??= new Context({ maxSockets: 32_768 });
  return {
    context,
    ipv6: url.includes("["),
    maxMessageSize: LIMITS.frameBytes,
    // Every send then completes or fails at once, so there is never a second one pending.
    sendTimeout: 0,
    // The real bound is the channel's, in bytes. This one stops pings from piling up for a peer that never reads.
    sendHighWaterMark: 100_000,
    // Turns off ZMTP 1.0 and 2.0. The first has no greeting, so an HTTP request or answer would pass for its frames.
    zapDomain: "catena",
  };
}

/** Hands over each message until the socket is closed. An exception from `handle` goes to `onError`. */
export async function receiveAll(
  socket: Dealer | Router,
  handle: (frames: Buffer[]) => void,
  onError: (error: unknown) => void,
): Promise<void> {
  let busyMs = 0;
  while (!socket.closed) {
    let frames: Buffer[];
    try {
      frames = await socket.receive();
    } catch (error) {
      if (socket.closed) return;
      onError(error);
      await nextTurn();
      continue;
    }
    const startedAt = performance.now();
    try {
      handle(frames);
    } catch (error) {
      onError(error);
    }
    busyMs += performance.now() - startedAt;
    if (busyMs >= SLICE_MS) {
      busyMs = 0;
      await nextTurn();
    }
  }
}
