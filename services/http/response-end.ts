import type { ServerResponse } from "node:http";
import type { Socket } from "node:net";

/** A response that is queued behind another on its connection is never closed by Node, if the caller goes away. */
const unfinished = new WeakMap<Socket, Set<() => void>>();

function unfinishedOn(socket: Socket): Set<() => void> {
  const known = unfinished.get(socket);
  if (known) return known;
  const ends = new Set<() => void>();
  unfinished.set(socket, ends);
  socket.once("close", () => ends.forEach((end) => end()));
  return ends;
}

/** Calls `done` once, when the response has ended, however it ends; at once if it has. */
export function whenEnded(response: ServerResponse, done: () => void): void {
  const { socket } = response.req;
  if (response.destroyed || socket.destroyed) return done();
  const ends = unfinishedOn(socket);
  const end = (): void => {
    if (ends.delete(end)) done();
  };
  ends.add(end);
  response.once("close", end);
}
