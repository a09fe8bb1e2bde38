import { Matcher } from "../protocol/filters.js";
import { MessageSet } from "../protocol/message-set.js";
import { covers, missingFrom, pairs, subtract, union, within } from "../protocol/ranges.js";
import { acknowledgedKey, missedKey, trimmedKey } from "../protocol/registry-keys.js";
import type { SubscriptionView } from "../protocol/subscription-record.js";
import type { EpochRanges, SubscriptionSync } from "../protocol/wire.js";
import { type Feed, positionOf } from "./feed.js";
import { StartLine } from "./horizon.js";
import { countOf, type Row } from "./log-row.js";
import type { Replica } from "./replica.js";

const SCAN_ROWS = 1024;
const MISSED_PAGE = 500;

/** The position in a feed up to which a subscription is owed nothing. */
export class Sync {
  /** The row after it is owed, so only an acknowledgement or a trim can move it. */
  blocked = false;
  #scanning = false;

  constructor(
    private readonly replica: Replica,
    private readonly line: Dissemination,
    private readonly feed: Feed,
    public position: number,
  ) {}

  advance(): void {
    const { feed, line } = this;
    if (this.#scanning || this.blocked || this.position >= feed.head) return;
    this.#scanning = true;
    feed.page(this.position, feed.head, SCAN_ROWS, ({ rows, through }) => {
      const concerned = rows.filter((row) => line.concerns(row));
      this.replica.run({ keys: line.keysOf(concerned) }, () => {
        const owed = concerned.find((row) => line.owedIn(row).length > 0);
        this.#scanning = false;
        this.blocked =
          owed?.entry !== undefined && owed.sequence > this.replica.log.trimmed && positionOf(owed) > this.position;
        this.position = Math.max(
          this.position,
          owed ? positionOf(owed) - (owed.position ? 1 : countOf(owed)) : through,
        );
        if (!owed) this.advance();
      });
    });
  }
}

/**
 * One subscription's line in the dissemination table: its sync, and above that the ranges that it has acknowledged.
 * Those name (epoch, catenation) and live in the registry, so they mean the same at every repository.
 */
export class Dissemination {
  /** In this repository's log; and in the feed, which is another only on a totally ordered topic. */
  readonly sync: Sync;
  readonly feedSync: Sync;
  readonly matcher: Matcher;
  /** Rises whenever a limit drops something that it was owed. */
  missedVersion = 1;
  /** An epoch whose acknowledged ranges have so many holes that their record must not grow further. */
  fragmented: string | undefined;
  readonly #starts: StartLine[];

  constructor(
    private readonly replica: Replica,
    public view: SubscriptionView,
    stableLog: Feed,
    readonly feed: Feed,
    saved: SubscriptionSync | undefined,
  ) {
    const least = (values: number[]): number => (values.length > 0 ? Math.min(...values) : 0);
    this.matcher = new Matcher(view.filter);
    this.#starts = view.starts.map((start) => new StartLine(start));
    const started = least(this.#starts.map((start) => start.sequenceIn(replica)));
    this.sync = new Sync(replica, this, stableLog, Math.max(saved?.sequence ?? 0, started));
    // Never beyond what is ordered here: if every member was wiped, those positions will be given out again.
    const ordered = Math.max(saved?.order ?? 0, Math.min(feed.head, least(view.starts.map(({ order }) => order))));
    this.feedSync = feed === stableLog ? this.sync : new Sync(replica, this, feed, ordered);
  }

  unblock(): void {
    this.sync.blocked = this.feedSync.blocked = false;
  }

  /** False if nothing in the row can be owed, whatever has been acknowledged. */
  concerns(row: Row): boolean {
    const header = row.entry?.header;
    if (this.#isSequencer) return true;
    if (header?.redrivenFor) return this.view.creations.includes(header.redrivenFor);
    if (header && header.subjects.length > 0 && !this.matcher.mayMatch(header)) return false;
    return this.#starts.length === 0 || !this.#starts.every((start) => start.follows(row));
  }

  keysOfEpochs(epochs: Iterable<string>): string[] {
    return [...new Set(epochs)].flatMap((epoch) => this.view.creations.map((id) => acknowledgedKey(id, epoch)));
  }

  /** What `clearedIn`, `owedIn`, `duplicatesIn` and `acknowledgedFrom` need loaded. */
  keysOf(rows: Row[]): string[] {
    const epochs = [
      ...new Set(rows.flatMap(({ epoch, twins }) => [epoch, ...twins.map(({ copyEpoch }) => copyEpoch)])),
    ];
    return [...this.keysOfEpochs(epochs), ...epochs.map(trimmedKey)];
  }

  settledIn({ epoch, first, last }: { epoch: string; first: number; last: number }): number[] {
    return this.#acknowledged(epoch)
      .map((ranges) => within(ranges, first, last))
      .reduce(union);
  }

  /** What is settled, or has been freed by any member: a replay starts at the same point at every repository. */
  clearedIn(row: Row): number[] {
    const mark = this.replica.registry.get(trimmedKey(row.epoch));
    const freed = mark !== undefined && mark.passedOver.length === 0 && row.last <= mark.through;
    return freed ? [row.first, row.last] : this.settledIn(row);
  }

  owedIn(row: Row): number[] {
    return this.concerns(row) ? missingFrom(this.clearedIn(row), row.first, row.last) : [];
  }

  hasAcknowledged(epoch: string, catenation: number): boolean {
    return this.#acknowledged(epoch).some((ranges) => covers(ranges, catenation));
  }

  /** Later copies of a caller's id; and first copies whose twin was acknowledged where that came first. */
  duplicatesIn(row: Row): number[] {
    const had = row.twins.filter(
      ({ copyEpoch, copyCatenation, copySubject }) =>
        (this.#isSequencer || this.matcher.subject(copySubject)) &&
        // A twin that has arrived since the keys were loaded is as one that arrives a moment later.
        this.keysOfEpochs([copyEpoch]).every((key) => this.replica.registry.isLoaded(key)) &&
        // Under a later creation alone, a copy may have been passed over because its first lay before the start.
        this.#acknowledged(copyEpoch).every((ranges) => covers(ranges, copyCatenation)),
    );
    const duplicates = [...(row.entry?.duplicates ?? []), ...had.map(({ catenation }) => catenation)];
    const unproven = this.#cutOffFromTwins(row);
    return unproven.size === 0 ? duplicates : duplicates.filter((catenation) => !unproven.has(catenation));
  }

  /** The lowest catenation of the row's epoch that is known to lie after the subscription's start. */
  acknowledgedFrom({ epoch, first }: Row): number {
    return Math.min(first, ...this.#acknowledged(epoch).map((ranges) => ranges[0] ?? first));
  }

  /** Needs `keysOfEpochs`. */
  acknowledge(ranges: EpochRanges): void {
    for (const id of this.view.creations) this.replica.registry.put(acknowledgedKey(id, ranges.epoch), ranges);
  }

  /** As `acknowledge`, once the keys are loaded. */
  acknowledgeSoon(list: EpochRanges[]): void {
    if (list.length === 0) return;
    this.replica.run({ keys: this.keysOfEpochs(list.map(({ epoch }) => epoch)) }, () =>
      list.forEach((ranges) => this.acknowledge(ranges)),
    );
  }

  /** What `recordMissed` needs loaded. */
  keysToMiss(rows: Row[]): string[] {
    const epochs = [...new Set(rows.map(({ epoch }) => epoch))];
    return [...this.view.creations.flatMap((id) => epochs.map((epoch) => missedKey(id, epoch))), ...this.keysOf(rows)];
  }

  /** It will never get what it is owed in these rows, and is to be told so. */
  recordMissed(rows: Row[]): void {
    const missed = new MessageSet();
    for (const row of rows) {
      if (row.sequence <= this.sync.position) continue;
      for (const [first, last] of pairs(this.owedIn(row))) missed.add(row.epoch, first, last);
    }
    for (const ranges of missed.list)
      this.replica.registry.put(missedKey(this.view.creations[0]!, ranges.epoch), ranges);
  }

  /** A page of what limits have dropped and it has not acknowledged, and the key to go on from, if there is more. */
  missed(after: string, done: (missed: EpochRanges[], next: string | undefined) => void): void {
    const { replica } = this;
    const prefixes = this.view.creations.map((id) => missedKey(id, ""));
    replica.scan(prefixes, after, MISSED_PAGE, (entries) => {
      const all = entries.flatMap(({ record }) => (record?.$case === "missed" ? [record.value] : []));
      replica.run({ keys: this.keysOfEpochs(all.map(({ epoch }) => epoch)) }, () => {
        const missed = all.map(({ epoch, ranges }) => {
          const settled = this.settledIn({ epoch, first: 1, last: ranges.at(-1) ?? 0 });
          return { epoch, ranges: subtract(ranges, settled) };
        });
        done(
          missed.filter(({ ranges }) => ranges.length > 0),
          entries.at(-1)?.key,
        );
      });
    });
  }

  /** The line of a total order has no pattern, and is owed everything. */
  get #isSequencer(): boolean {
    return this.view.filter.pattern === "";
  }

  /**
   * Messages that lie before one of the starts while a twin does not. A reader that knew only that start has passed
   * over the twin, so its acknowledgement proves nothing.
   */
  #cutOffFromTwins(row: Row): Set<number> {
    const later = row.twins.length === 0 ? [] : this.#starts.filter((start) => start.follows(row));
    const cutOff = row.twins.filter(({ copyEpoch, copyCatenation }) =>
      later.some((start) => !start.followsMessage(copyEpoch, copyCatenation)),
    );
    return new Set(cutOff.map(({ catenation }) => catenation));
  }

  #acknowledged(epoch: string): (readonly number[])[] {
    return this.view.creations.map((id) => this.replica.registry.get(acknowledgedKey(id, epoch))?.ranges ?? []);
  }
}
