import { randomUUID } from "node:crypto";
import { setMaxListeners } from "node:events";
import { CatenaError } from "../../protocol/errors.js";
import { checkOptions, countOf, invalid } from "../options.js";
import { after } from "../timers.js";
import type { Client, StatusEvent } from "../types.js";
import { type Database, SERIALIZATION_FAILURE } from "./database.js";
import type { OutboxTable } from "./outbox-table.js";
import { Retries } from "./retries.js";
import { type Surroundings, TopicSender } from "./topic-sender.js";

export interface RelayOptions {
  /** The longest time between two looks for new rows. Default: 100 ms. */
  pollMs?: number;
  /** How long after a relay has died another takes over. Default: 10 s. */
  leaseMs?: number;
  /** Told of each failure, after which the relay goes on. Default: a process warning. */
  onError?: (error: CatenaError) => void;
}

export interface Relay {
  /** Stops, and lets another relay take over at once. What is pending stays in the outbox. */
  close(): Promise<void>;
}

const DEFAULTS = { pollMs: 100, leaseMs: 10_000 };
const FIRST_POLL_MS = 2;
/** Each has one batch in memory. */
const TOPICS_AT_ONCE = 32;

/**
 * Gives each topic with pending rows its turn, so one that waits holds up no other. The lease only keeps relays from
 * fencing each other in turn: nothing is lost or repeated if two believe that they have it.
 *
 * It polls because NOTIFY makes the application's commits take turns, and LISTEN works through neither Kysely nor a
 * transaction pooler.
 */
export class RunningRelay implements Relay {
  readonly closed: Promise<void>;
  readonly #id = randomUUID();
  readonly #stop = new AbortController();
  readonly #surroundings: Surroundings;
  readonly #pollMs: number;
  readonly #leaseMs: number;
  /** The topic whose turn lies furthest back comes first. */
  readonly #senders = new Map<string, TopicSender>();
  readonly #steps = new Map<string, Promise<void>>();
  #renewAt = -Infinity;
  #connected = true;
  #checked = false;
  #waitMs = FIRST_POLL_MS;
  #wake: (() => void) | undefined;

  constructor(table: OutboxTable, database: Database, client: Client, options: RelayOptions | undefined) {
    checkOptions("A relay's options", options, ["pollMs", "leaseMs", "onError"]);
    const onError = options?.onError ?? ((error) => process.emitWarning(error));
    if (typeof onError !== "function") throw invalid("onError must be a function.");
    if (typeof client?.publisher !== "function") throw invalid("A relay needs the client that connect resolves to.");
    this.#pollMs = countOf("pollMs", options?.pollMs, DEFAULTS.pollMs);
    this.#leaseMs = countOf("leaseMs", options?.leaseMs, DEFAULTS.leaseMs);
    const report = (cause: unknown): void => {
      const error = cause instanceof CatenaError ? cause : databaseError(cause);
      if (error.code === "closed") this.#stop.abort();
      queueMicrotask(() => onError(error));
    };
    setMaxListeners(0, this.#stop.signal);
    this.#surroundings = { table, database, client, signal: this.#stop.signal, report };
    this.closed = this.#run();
  }

  /** A commit is likely soon. */
  expectRows(): void {
    const idle = this.#waitMs > 4 * FIRST_POLL_MS;
    this.#waitMs = FIRST_POLL_MS;
    if (idle && performance.now() < this.#renewAt) this.#wake?.();
  }

  close(): Promise<void> {
    this.#stop.abort();
    this.#wake?.();
    return this.closed;
  }

  async #run(): Promise<void> {
    const { table, database, client, signal, report } = this.#surroundings;
    const retries = new Retries(signal, report);
    const onStatus = ({ type }: StatusEvent): void => {
      if (type === "connected" || type === "disconnected") this.#connected = type === "connected";
    };
    client.on("status", onStatus);
    while (!signal.aborted) {
      try {
        // A relay that is cut off from the cluster lets its lease lapse, for one that may not be.
        const leading = this.#connected && (await this.#lead());
        if (leading) this.#startSteps(await table.topics(database));
        else this.#waitMs = this.#pollMs;
        retries.succeeded();
        if (!signal.aborted) await this.#pause(leading);
      } catch (error) {
        await retries.failed(error);
      }
    }
    client.off("status", onStatus);
    await Promise.all(this.#steps.values());
    await Promise.all([...this.#senders.values()].map((sender) => sender.close()));
    await table.release(database, this.#id).catch(report);
  }

  async #lead(): Promise<boolean> {
    const { table, database } = this.#surroundings;
    const now = performance.now();
    if (now < this.#renewAt) return true;
    // A relay that can send nothing must not keep the lease from one that can.
    if (!this.#checked) await table.checkBytes(database);
    this.#checked = true;
    const leading = await table.lease(database, this.#id, this.#leaseMs);
    if (leading) this.#renewAt = now + this.#leaseMs / 3;
    return leading;
  }

  #startSteps(topics: string[]): void {
    const pending = new Set(topics);
    const known = [...this.#senders.keys()].filter((topic) => pending.has(topic));
    for (const topic of [...topics.filter((each) => !this.#senders.has(each)), ...known]) {
      if (this.#steps.size >= TOPICS_AT_ONCE || this.#stop.signal.aborted) return;
      if (this.#steps.has(topic)) continue;
      const sender = this.#senders.get(topic) ?? new TopicSender(topic, this.#surroundings);
      this.#senders.delete(topic);
      this.#senders.set(topic, sender);
      const step = sender.step().then(() => {
        this.#steps.delete(topic);
        this.#waitMs = FIRST_POLL_MS;
        this.#wake?.();
      });
      this.#steps.set(topic, step);
    }
  }

  async #pause(leading: boolean): Promise<void> {
    const waitMs = Math.min(this.#waitMs, this.#pollMs, this.#leaseMs / 3);
    if (leading) this.#waitMs = waitMs * 2;
    let cancel = (): void => {};
    await new Promise<void>((resolve) => (cancel = after(waitMs, (this.#wake = resolve))));
    cancel();
  }
}

function databaseError(cause: unknown): CatenaError {
  // A failure to connect to each of a host's addresses has a code and no message.
  const { message, code } = cause as { message?: string; code?: string };
  const what = `The outbox's database failed: ${message || code}.`;
  const remedy =
    code === SERIALIZATION_FAILURE
      ? "Give the relay a pool whose transactions default to read committed"
      : "Check that it is reachable";
  return new CatenaError("unavailable", `${what} ${remedy}; the relay resumes by itself.`, { cause });
}
