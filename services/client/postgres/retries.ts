import { setTimeout as delay } from "node:timers/promises";
import { backedOff } from "../../protocol/backoff.js";

const BACKOFF_MS = { first: 50, longest: 5000 };

/** Reports failures in a row, and waits longer after each. */
export class Retries {
  #failures = 0;

  constructor(
    private readonly signal: AbortSignal,
    private readonly report: (error: unknown) => void,
  ) {}

  succeeded(): void {
    this.#failures = 0;
  }

  async failed(error: unknown): Promise<void> {
    if (this.signal.aborted) return;
    this.report(error);
    const delayMs = backedOff(BACKOFF_MS.first, this.#failures++, BACKOFF_MS.longest);
    await delay(delayMs, undefined, { signal: this.signal }).catch(() => {});
  }

  /** Repeats the step until it succeeds. It throws only once the signal has fired. */
  async persist<Value>(step: () => Promise<Value>): Promise<Value> {
    for (;;) {
      try {
        return await step();
      } catch (error) {
        await this.failed(error);
        this.signal.throwIfAborted();
      }
    }
  }
}
