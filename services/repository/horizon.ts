import { lastOf } from "../protocol/batch-header.js";
import { covers, type Ranges } from "../protocol/ranges.js";
import { touch } from "../protocol/recency.js";
import type { LogEntry, Stamp, Start } from "../protocol/wire.js";
import type { Row } from "./log-row.js";
import type { Replica } from "./replica.js";
import type { PeerRow } from "./repository-table.js";

const REMEMBERED_INCARNATIONS = 256;
const REMEMBERED_EPOCHS = 256;

/**
 * "Everything stored so far", in a form that means the same at every repository, needs no clock, and does not grow
 * with the number of publishers. Whatever it forgets makes a subscription start earlier, never later.
 */
export class Horizon {
  readonly #origins = new Map<string, number>();
  readonly #epochs = new Map<string, number>();

  constructor(
    private readonly replica: Replica,
    saved: Stamp[],
  ) {
    for (const stamp of [...saved, ...replica.lineage.toReversed()]) this.#raise(stamp);
  }

  get stamps(): Stamp[] {
    return [...this.#origins].map(([incarnation, sequence]) => ({ incarnation, sequence }));
  }

  note({ header, origin }: LogEntry): void {
    if (origin) this.#raise(origin);
    if (header?.epoch) touch(this.#epochs, header.epoch.id, lastOf(header), REMEMBERED_EPOCHS);
  }

  noteCursors(peers: Iterable<PeerRow>): void {
    for (const { cursor } of peers) this.#raise(cursor);
  }

  start(id: string, order: number): Start {
    this.#raise({ incarnation: this.replica.incarnation, sequence: this.replica.log.accepted });
    return {
      id,
      order,
      accepted: false,
      joined: false,
      horizon: this.stamps,
      recent: [...this.#epochs].map(([epoch, last]) => ({ epoch, ranges: [1, last] })),
    };
  }

  #raise({ incarnation, sequence }: Stamp): void {
    if (sequence <= (this.#origins.get(incarnation) ?? 0)) return;
    touch(this.#origins, incarnation, sequence, REMEMBERED_INCARNATIONS);
  }
}

/** A subscription's start, ready for look-ups. */
export class StartLine {
  readonly #horizon: Map<string, number>;
  readonly #recent: Map<string, Ranges>;

  constructor(start: Start) {
    this.#horizon = new Map(start.horizon.map(({ incarnation, sequence }) => [incarnation, sequence]));
    this.#recent = new Map(start.recent.map(({ epoch, ranges }) => [epoch, ranges]));
  }

  follows({ entry, epoch, last }: Row): boolean {
    const origin = entry?.origin;
    if (origin && origin.sequence <= (this.#horizon.get(origin.incarnation) ?? 0)) return true;
    return this.followsMessage(epoch, last);
  }

  /** False also for a message whose epoch the start has forgotten. */
  followsMessage(epoch: string, catenation: number): boolean {
    return covers(this.#recent.get(epoch) ?? [], catenation);
  }

  /** The sequence up to which this replica's log lies wholly before the start. */
  sequenceIn(replica: Replica): number {
    const own = { incarnation: replica.incarnation, sequence: replica.log.accepted };
    const reached = [own, ...replica.lineage].map((end) =>
      Math.min(end.sequence, this.#horizon.get(end.incarnation) ?? 0),
    );
    return Math.max(...reached);
  }
}
