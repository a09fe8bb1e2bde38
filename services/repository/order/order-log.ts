import { acknowledgedKey, SEQUENCER_KEY, slotKey } from "../../protocol/registry-keys.js";
import { Filter, type OrderSlot, type ReplicaState, type Voter } from "../../protocol/wire.js";
import type { Context } from "../context.js";
import { Dissemination } from "../dissemination.js";
import type { Feed } from "../feed.js";
import type { Gossip } from "../gossip.js";
import type { Arrival } from "../log.js";
import type { Replica } from "../replica.js";
import { LackingBatches } from "./lacking-batches.js";
import { OrderedFeed } from "./ordered-feed.js";

/** What has been ordered is recorded as what a subscription of this id has acknowledged. */
const ORDER_CREATION = "order";
const APPLY_SLOTS = 64;

/** Follows the chosen slots of a total order, as every member does. */
export class OrderLog {
  /** Every slot up to this one is chosen, and its batches are on this disk. */
  applied: number;
  /** Who votes on the next slot. Undefined until the applied one has been loaded; empty before the first. */
  voters: Voter[] | undefined;
  readonly feed: Feed;
  /** What is owed to this line has yet to be ordered. */
  readonly unordered: Dissemination;
  #busy = false;
  #due = true;
  /** The next slot has been chosen, and one of its batches is not here. */
  #stalled = false;
  readonly #lacking: LackingBatches;
  #windowEnd = 0;

  constructor(
    private readonly context: Context,
    private readonly replica: Replica,
    private readonly gossip: Gossip,
    saved: ReplicaState,
    stableLog: Feed,
    store: (arrival: Arrival) => void,
  ) {
    this.applied = saved.slot;
    this.#lacking = new LackingBatches(context, replica, gossip, store);
    this.feed = new OrderedFeed(replica, this);
    const view = {
      name: "",
      creations: [ORDER_CREATION],
      origins: [],
      filter: Filter.create(),
      starts: [],
      temporary: false,
      sharing: undefined,
      signature: ORDER_CREATION,
    };
    const sync = saved.syncs.find(({ signature }) => signature === ORDER_CREATION);
    this.unordered = new Dissemination(replica, view, stableLog, stableLog, sync);
  }

  get floor(): number {
    return this.replica.registry.get(SEQUENCER_KEY)?.floor ?? 0;
  }

  /** Nothing that is known to be chosen is waiting to be applied. */
  get current(): boolean {
    return !this.#busy && !this.#due && !this.#stalled;
  }

  /** A slot, or the floor, has changed. */
  poke(): void {
    this.#due = true;
  }

  advance(): void {
    if (this.#busy || this.current) return;
    const { replica } = this;
    this.#busy = true;
    this.#due = false;
    if (this.floor > this.applied) [this.applied, this.voters] = [this.floor, undefined];
    // Slots are loaded a window at a time, so that following the live order seldom waits for the database.
    if (this.#windowEnd <= this.applied + 1) this.#windowEnd = this.applied + APPLY_SLOTS;
    const numbers = Array.from({ length: this.#windowEnd - this.applied + 1 }, (_, at) => this.applied + at);
    replica.run({ keys: numbers.map(slotKey) }, () => {
      const [last, ...next] = numbers.map((number) => replica.registry.get(slotKey(number)));
      const end = next.findIndex((slot) => !slot?.chosen);
      const chosen = next.slice(0, end < 0 ? undefined : end) as OrderSlot[];
      const epochs = [...new Set(chosen.flatMap(({ batches }) => batches.map(({ epoch }) => epoch)))];
      this.voters = this.applied === 0 ? [] : last?.chosen ? last.voters : undefined;
      replica.run({ epochs, keys: epochs.map((epoch) => acknowledgedKey(ORDER_CREATION, epoch)) }, () => {
        const before = this.applied;
        const lacking = chosen.findIndex((slot) => !this.#apply(slot));
        this.#busy = false;
        this.#due ||= end < 0;
        this.#stalled = lacking >= 0;
        if (this.#stalled) this.#lacking.awaitFor(chosen.slice(lacking));
        else if (end >= 0) this.#lacking.forget();
        if (this.applied > before || !this.#stalled) this.context.ports.defer(() => this.gossip.progress());
      });
    });
  }

  #apply(slot: OrderSlot): boolean {
    if (!slot.batches.every(({ epoch, last }) => this.replica.log.epoch(epoch).stored >= last)) return false;
    // Each epoch is ordered from its start, without holes.
    const lasts = new Map(slot.batches.map(({ epoch, last }) => [epoch, last]));
    for (const [epoch, last] of lasts) this.unordered.acknowledge({ epoch, ranges: [1, last] });
    this.unordered.unblock();
    this.applied = slot.number;
    this.voters = slot.voters;
    return true;
  }
}
