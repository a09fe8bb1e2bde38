import type { BatchName, OrderSlot } from "../../protocol/wire.js";
import type { Context } from "../context.js";
import type { Gossip } from "../gossip.js";
import { gapHeader, NO_BODY } from "../log-row.js";
import type { Arrival } from "../log.js";
import type { Replica } from "../replica.js";

const SEARCH_AFTER_MS = 2000;

/** A batch that was ordered and that no member has is lost. Saying so lets the order go on. */
export class LackingBatches {
  /** For each epoch that the slots ahead lack: how much of it is here, and since when no more has arrived. */
  #epochs = new Map<string, { held: number; since: number }>();
  #searchAt = 0;

  constructor(
    private readonly context: Context,
    private readonly replica: Replica,
    private readonly gossip: Gossip,
    private readonly store: (arrival: Arrival) => void,
  ) {}

  /** `slots` are chosen and cannot be applied yet. Their epochs must be loaded. */
  awaitFor(slots: OrderSlot[]): void {
    const now = this.context.ports.clock.now();
    const batches = slots.flatMap((slot) => slot.batches);
    const before = this.#epochs;
    this.#epochs = new Map();
    for (const { epoch } of batches) {
      const held = this.#held(epoch);
      const known = before.get(epoch);
      this.#epochs.set(epoch, known?.held === held ? known : { held, since: now });
    }
    if (now < this.#searchAt) return;
    const overdue = batches.filter(
      ({ epoch, last }) => this.#held(epoch) < last && now - this.#epochs.get(epoch)!.since >= SEARCH_AFTER_MS,
    );
    if (overdue.length > 0) this.#search(overdue, now);
  }

  /** Nothing is lacking. */
  forget(): void {
    this.#epochs.clear();
  }

  #search(batches: BatchName[], now: number): void {
    this.#searchAt = now + SEARCH_AFTER_MS;
    this.gossip.barrier((absent) => {
      if (absent.length > 0) return;
      this.replica.run({ epochs: [...new Set(batches.map(({ epoch }) => epoch))] }, () => {
        this.#searchAt = 0;
        for (const batch of batches) this.#giveUp(batch);
      });
    });
  }

  /** What is given up is no arrival, so the epoch's later batches need no second wait. */
  #giveUp({ epoch, first, last }: BatchName): void {
    const held = this.#held(epoch);
    const known = this.#epochs.get(epoch);
    if (held >= last || known?.held !== held) return;
    known.held = last;
    this.store({ header: gapHeader(epoch, Math.max(first, held + 1), last), body: NO_BODY, lost: true });
  }

  #held(epoch: string): number {
    return this.replica.log.epoch(epoch).last;
  }
}
