/** A wait that doubles with each repeat: three times, unless `longestMs` says where it stops. */
export const backedOff = (firstMs: number, repeats: number, longestMs: number = firstMs * 8): number =>
  Math.min(firstMs * 2 ** repeats, longestMs);

/**
 * Paces questions whose answers are costly. An answer may be slow rather than lost, and then each repeat queues another
 * behind it: at a fixed pace, the queue would grow faster than it drains.
 */
export class Backoff {
  #question: string | undefined;
  #askedAt = -Infinity;
  #repeats = 0;

  constructor(private readonly firstMs: number) {}

  /** True if it is time to ask, which the caller then does. The wait doubles while the question stays the same. */
  ask(now: number, question: string): boolean {
    const again = question === this.#question;
    if (now - this.#askedAt < backedOff(this.firstMs, again ? this.#repeats : 0)) return false;
    this.#repeats = again ? this.#repeats + 1 : 0;
    this.#question = question;
    this.#askedAt = now;
    return true;
  }

  /** The next question may go at once. Only for an answer that brought news, or a repeated one would repeat them all. */
  answered(): void {
    this.#question = undefined;
    this.#askedAt = -Infinity;
  }
}
