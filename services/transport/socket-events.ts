import { isMainThread } from "node:worker_threads";
import type { EventType, Observer, Socket } from "zeromq";

const watched = new Map<Socket, Observer>();

// The binding aborts the whole process if a worker thread ends while a receive is pending.
if (!isMainThread) {
  process.once("exit", () => {
    for (const [socket, events] of watched) {
      socket.close();
      // Only at the thread's end: ZeroMQ's own threads would wait for ever to report an event that no one can read.
      events.close();
    }
  });
}

/** Hands over each event of the socket. It resolves a moment after the socket is closed, when nothing is pending. */
export async function watchEvents(
  socket: Socket,
  handle: (event: EventType) => void,
  onError: (error: unknown) => void,
): Promise<void> {
  const { events } = socket;
  watched.set(socket, events);
  while (!events.closed) {
    try {
      handle((await events.receive()).type);
    } catch (error) {
      if (!events.closed) onError(error);
    }
  }
  watched.delete(socket);
}
