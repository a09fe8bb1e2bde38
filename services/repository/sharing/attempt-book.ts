import { backedOff } from "../../protocol/backoff.js";
import { messageIdOf } from "../../protocol/batch-header.js";
import type { Clock } from "../../protocol/ports.js";
import { Attempts, type FailedAttempt } from "../../protocol/wire.js";

const FIRST_BACKOFF_MS = 250;
const LONGEST_BACKOFF_MS = 30_000;
/** Only a message's last reason is shown, and all the others must fit in one record. */
const REASON_CHARACTERS = 1000;
const BRIEF_CHARACTERS = 16;
const FULL_AT_MESSAGES = 30_000;

interface Name {
  epoch: string;
  catenation: number;
}

/** The failed attempts at a shared subscription's messages. An attempt that is under way is not in it. */
export class AttemptBook {
  readonly #attempts = new Map<string, Attempts>();

  /** It differs from its record. */
  changed = true;
  #worsened = false;
  readonly #dueAt = new WeakMap<Attempts, number>();

  constructor(
    private readonly clock: Clock,
    saved: Attempts[],
  ) {
    for (const attempts of saved) this.#set(attempts);
  }

  get full(): boolean {
    return this.#attempts.size >= FULL_AT_MESSAGES;
  }

  get all(): Attempts[] {
    return [...this.#attempts.values()];
  }

  of({ epoch, catenation }: Name): Attempts | undefined {
    return this.#attempts.size === 0 ? undefined : this.#attempts.get(messageIdOf(epoch, catenation));
  }

  forget({ epoch, catenation }: Name): void {
    if (this.#attempts.size > 0 && this.#attempts.delete(messageIdOf(epoch, catenation))) this.changed = true;
  }

  /** The attempt that a member would be making now. */
  current(name: Name): number {
    return (this.of(name)?.count ?? 0) + 1;
  }

  failed({ epoch, catenation, attempt, delayMs, rejected, reason }: FailedAttempt, maxAttempts: number): void {
    delayMs ??= backedOff(FIRST_BACKOFF_MS, attempt - 1, LONGEST_BACKOFF_MS);
    const notBeforeMs = this.clock.wallMs() + delayMs;
    this.#set({
      epoch,
      catenation,
      count: attempt,
      notBeforeMs,
      delayMs,
      suspect: false,
      rejected,
      reason: reason.slice(0, rejected || attempt >= maxAttempts ? REASON_CHARACTERS : BRIEF_CHARACTERS),
    });
  }

  /** Its member fell silent while it held the message. */
  abandoned(name: Name): void {
    const reason = "The member that held it stopped answering.";
    this.#set(
      Attempts.create({
        epoch: name.epoch,
        catenation: name.catenation,
        count: this.current(name),
        suspect: true,
        reason,
      }),
    );
  }

  /** True once after any attempt has failed. */
  takeWorsened(): boolean {
    const worsened = this.#worsened;
    this.#worsened = false;
    return worsened;
  }

  isDue(attempts: Attempts): boolean {
    return this.clock.now() >= this.#dueAt.get(attempts)!;
  }

  #set(attempts: Attempts): void {
    this.#worsened = this.changed = true;
    this.#dueAt.set(
      attempts,
      this.clock.now() + Math.min(attempts.delayMs, attempts.notBeforeMs - this.clock.wallMs()),
    );
    this.#attempts.set(messageIdOf(attempts.epoch, attempts.catenation), attempts);
  }
}
