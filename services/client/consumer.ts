import { backedOff } from "../protocol/backoff.js";
import { ReceivedMessage } from "./message.js";
import type { Message } from "./types.js";

const FIRST_BACKOFF_MS = 100;
const LONGEST_BACKOFF_MS = 30_000;

export interface Source {
  /** The repositories retry a shared subscription's messages, and keep each key's in order. */
  readonly shared: boolean;
  /** The messages whose handlers are running. */
  readonly handling: Set<Message>;
  /** Null once the subscription is closed. `room` is how many the consumer could start now. */
  next(room: number): Promise<ReceivedMessage | null>;
  /** False once a seek has moved the subscription. */
  isCurrent(message: ReceivedMessage): boolean;
  /** False if the subscription closed meanwhile. */
  pause(delayMs: number): Promise<boolean>;
  onFailure(message: Message, error: unknown): void;
}

/** Runs a handler on each message. Unless it is shared, one that fails is retried in place, so nothing overtakes it. */
export async function consume(
  source: Source,
  handler: (message: Message) => unknown,
  concurrency: number,
): Promise<void> {
  const lastOfKey = new Map<string, Promise<boolean>>();
  const running = new Set<Promise<unknown>>();
  let onRoom = (): void => {};

  const handle = async function catenaHandlerCall(first: ReceivedMessage): Promise<boolean> {
    for (let message: ReceivedMessage | undefined = first; message && source.isCurrent(message);) {
      source.handling.add(message);
      try {
        await handler(message);
        source.handling.delete(message);
        message.ack();
        break;
      } catch (error) {
        source.handling.delete(message);
        source.onFailure(message, error);
        if (source.shared) ReceivedMessage.fail(message, error);
        const backoffMs = backedOff(FIRST_BACKOFF_MS, message.attempt - 1, LONGEST_BACKOFF_MS);
        message = ReceivedMessage.again(message);
        if (message && !(await source.pause(backoffMs))) return false;
      }
    }
    return true;
  };

  const start = (message: ReceivedMessage): void => {
    const key = source.shared ? undefined : message.key;
    const before = key === undefined ? undefined : lastOfKey.get(key);
    const handled = before ? before.then((done) => done && handle(message)) : handle(message);
    if (key !== undefined) lastOfKey.set(key, handled);
    const task = handled.then(() => {
      if (key !== undefined && lastOfKey.get(key) === handled) lastOfKey.delete(key);
      running.delete(task);
      onRoom();
    });
    running.add(task);
  };

  try {
    for (let message; (message = await source.next(concurrency - running.size));) {
      if (concurrency === 1) await handle(message);
      else start(message);
      while (running.size >= concurrency) await new Promise<void>((resolve) => (onRoom = resolve));
    }
  } finally {
    await Promise.all(running);
  }
}

/**
 * Whether a handler awaits the caller, which must then not wait for handlers. V8's async stack traces tell at no
 * running cost, where AsyncLocalStorage would slow every promise in the process.
 */
export function isInsideHandler(): boolean {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 200;
  const { stack } = new Error();
  Error.stackTraceLimit = stackTraceLimit;
  return String(stack).includes("catenaHandlerCall");
}
