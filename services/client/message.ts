import { inspect } from "node:util";
import { messageIdOf } from "../protocol/batch-header.js";
import { CatenaError, quote } from "../protocol/errors.js";
import type { Taken } from "./core/reading.js";
import { messageJson } from "./message-json.js";
import { checkOptions, durationOf } from "./options.js";
import type { Settlement } from "./settlement.js";
import type { Message } from "./types.js";
import { dateOf } from "./wire-time.js";

/** One attempt at one message. Its fields are made when they are read, since most readers read few. */
export class ReceivedMessage implements Message {
  readonly subject: string;
  readonly attempt: number;
  readonly #delivery: Taken;
  readonly #settlement: Settlement;
  #settled = false;
  #data: Buffer | undefined;
  #headers: Record<string, string> | undefined;

  constructor(delivery: Taken, attempt: number, settlement: Settlement) {
    this.subject = delivery.record.subject;
    this.attempt = attempt;
    this.#delivery = delivery;
    this.#settlement = settlement;
  }

  /** The same message as its next attempt; or undefined if this attempt was acknowledged, retried or rejected. */
  static again(message: ReceivedMessage): ReceivedMessage | undefined {
    if (message.#settled) return undefined;
    message.#settled = true;
    return new ReceivedMessage(message.#delivery, message.attempt + 1, message.#settlement);
  }

  static settlementOf(message: ReceivedMessage): Settlement {
    return message.#settlement;
  }

  /** Retries because a handler threw. */
  static fail(message: ReceivedMessage, error: unknown): void {
    const reason = error instanceof Error ? `${error.name}: ${error.message}` : inspect(error);
    if (message.#settle()) message.#settlement.retry(message.#delivery, message.attempt, undefined, reason);
  }

  get id(): string {
    return this.#delivery.record.id ?? this.position;
  }

  get position(): string {
    return messageIdOf(this.#delivery.epoch, this.#delivery.catenation);
  }

  get key(): string | undefined {
    return this.#delivery.record.key;
  }

  get headers(): Readonly<Record<string, string>> {
    return (this.#headers ??= Object.fromEntries(
      this.#delivery.record.headers?.map(({ name, value }) => [name, value]) ?? [],
    ));
  }

  get publishedAt(): Date {
    return dateOf(this.#delivery.record.publishedAtMs);
  }

  get data(): Uint8Array {
    const { body, start, end } = this.#delivery.record;
    return (this.#data ??= body.subarray(start, end));
  }

  text(): string {
    const { body, start, end } = this.#delivery.record;
    return body.toString("utf8", start, end);
  }

  json<Value = unknown>(): Value {
    try {
      return JSON.parse(this.text()) as Value;
    } catch (cause) {
      throw new CatenaError("malformed", `The message ${quote(this.id)} is not JSON. Read it with text() or data.`, {
        cause,
      });
    }
  }

  ack(): void {
    if (this.#settle()) this.#settlement.ack(this.#delivery);
  }

  retry(options?: { delayMs?: number }): void {
    checkOptions("The options of retry", options, ["delayMs"]);
    const delayMs = options?.delayMs === undefined ? undefined : durationOf("delayMs", options.delayMs, 0);
    if (this.#settle()) this.#settlement.retry(this.#delivery, this.attempt, delayMs, "Its reader asked for a retry.");
  }

  reject(reason: string = "Its reader rejected it."): void {
    if (this.#settle()) this.#settlement.reject(this.#delivery, this.attempt, String(reason));
  }

  working(): void {
    this.#settlement.working(this.#delivery);
  }

  toJSON(): object {
    return messageJson(this);
  }

  [inspect.custom](): object {
    const { id, subject, key, headers, publishedAt, attempt, data } = this;
    return { id, subject, key, headers, publishedAt, attempt, data };
  }

  /** The first of `ack`, `retry` and `reject` counts. */
  #settle(): boolean {
    return !this.#settled && (this.#settled = true);
  }
}
