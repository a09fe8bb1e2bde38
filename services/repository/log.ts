import Denque from "denque";
import { type CheckedHeader, lastOf } from "../protocol/batch-header.js";
import type { LogEntry, Stamp } from "../protocol/wire.js";
import { Cache } from "./cache.js";
import type { Context } from "./context.js";
import { type Row, weightOf } from "./log-row.js";
import type { FirstCopy, ReplicaChanges, ReplicaSnapshot, Twin } from "./store/storage.js";

/** The last catenation of an epoch that the log has accepted, and the last that is on disk. */
export interface EpochState {
  last: number;
  stored: number;
}

export interface Arrival {
  header: CheckedHeader;
  body: Uint8Array;
  /** Absent for a batch that enters the bundle here. */
  origin?: Stamp | undefined;
  lost?: boolean;
  storedAtMs?: number;
}

type Place = Omit<FirstCopy, "id">;
type LogChanges = Pick<ReplicaChanges, "batches" | "repairs" | "ids" | "twins" | "trim">;

const noChanges = (): LogChanges => ({ batches: [], repairs: [], ids: [], twins: [] });

/** One repository's batches of one topic, in the order in which it took them. Each epoch's have no holes. */
export class Log {
  /** The highest sequence given out, and the highest on disk. */
  accepted: number;
  head: number;
  /** Rows up to this sequence are gone. `messages` and `bytes` count the rest. */
  trimmed: number;
  messages: number;
  bytes: number;
  /** Since the database was opened. */
  readonly stored = { messages: 0, bytes: 0 };
  readonly epochs = new Cache<EpochState>();
  readonly ids = new Cache<FirstCopy>();
  /** Every row after the sequence `#tailAfter`, committed or not. */
  readonly #tail = new Denque<Row>();
  #tailAfter: number;
  #changes = noChanges();

  constructor(
    private readonly context: Context,
    private readonly replica: {
      id: number;
      topic: string;
      incarnation: string;
      changed(urgent: boolean): void;
      whenDurable(done: () => void, urgent: boolean): void;
    },
    snapshot: ReplicaSnapshot,
  ) {
    this.accepted = this.head = this.#tailAfter = snapshot.head;
    this.trimmed = snapshot.trimmed;
    this.messages = snapshot.messages;
    this.bytes = snapshot.bytes;
  }

  /** The epoch must be loaded. */
  epoch(id: string): EpochState {
    return this.epochs.loaded(id) ?? { last: 0, stored: 0 };
  }

  /** The batch's epoch and ids must be loaded. */
  append({ header, body, origin, lost = false, storedAtMs }: Arrival): LogEntry {
    const { ports, committer } = this.context;
    const { topic, incarnation } = this.replica;
    const epoch = header.epoch.id;
    const last = lastOf(header);
    const sequence = (this.accepted += header.count);
    const entry: LogEntry = {
      sequence,
      header,
      origin: origin ?? { incarnation, sequence },
      lost,
      duplicates: [],
      storedAtMs: storedAtMs ?? ports.clock.wallMs(),
    };
    const recent = { body, arrivedAt: ports.clock.now(), fromPublisher: !origin };
    this.#tail.push({ sequence, epoch, first: header.first, last, entry, twins: [], recent });
    this.epochs.set(epoch, { last, stored: this.epoch(epoch).stored });
    this.#findDuplicates(entry, header);

    this.#changes.batches.push({ entry, body });
    committer.backlogBytes += weightOf(header);
    this.replica.changed(true);
    if (lost) ports.observe({ kind: "lost", topic, epoch, first: header.first, last });
    return entry;
  }

  /** Its peers have trimmed the epoch up to `through`, so there is nothing to wait for. The epoch must be loaded. */
  skip(epoch: string, through: number): void {
    const { last, stored } = this.epoch(epoch);
    this.epochs.set(epoch, { last: through, stored: stored < last ? stored : through });
    if (stored < last)
      this.replica.whenDurable(() => (this.epoch(epoch).stored = Math.max(this.epoch(epoch).stored, through)), false);
  }

  trim(through: number, messages: number, bytes: number): void {
    this.trimmed = this.#changes.trim = through;
    this.messages -= messages;
    this.bytes -= bytes;
    this.replica.changed(false);
  }

  replace(entry: LogEntry, body: Uint8Array): void {
    this.#changes.repairs.push({ entry, body });
    this.replica.changed(true);
  }

  #findDuplicates(entry: LogEntry, header: CheckedHeader): void {
    const epoch = header.epoch.id;
    for (const { id, offset, subject } of header.ids) {
      const catenation = header.first + offset;
      const first = this.ids.loaded(id);
      if (!first) {
        const copy = { id, sequence: entry.sequence, epoch, catenation };
        this.ids.set(id, copy);
        this.#changes.ids.push(copy);
        continue;
      }
      entry.duplicates.push(catenation);
      // Copies from one epoch are in the same order everywhere. Others may be the first at another repository.
      if (first.epoch === epoch) continue;
      const later = { sequence: entry.sequence, epoch, catenation };
      const copySubject = header.subjects[subject] ?? "";
      this.#addTwin(first, later, copySubject);
      this.#addTwin(later, first, copySubject);
    }
    if (entry.duplicates.length === 0) return;
    const messages = entry.duplicates.length;
    this.context.ports.observe({ kind: "duplicates", topic: this.replica.topic, messages, by: "id" });
  }

  #addTwin({ sequence, catenation }: Place, copy: Place, copySubject: string): void {
    const twin: Twin = { sequence, catenation, copyEpoch: copy.epoch, copyCatenation: copy.catenation, copySubject };
    this.#changes.twins.push(twin);
    this.recent(sequence)?.twins.push(twin);
  }

  takeChanges(): LogChanges {
    const changes = this.#changes;
    this.#changes = noChanges();
    return changes;
  }

  committed({ batches }: LogChanges): void {
    const { ports, committer, tails, bodies } = this.context;
    tails.shrink();
    bodies.shrink();
    for (const { entry } of batches) {
      const header = entry.header as CheckedHeader;
      const weight = weightOf(header);
      this.head = entry.sequence;
      this.messages += header.count;
      this.bytes += header.bytes;
      this.stored.messages += header.count;
      this.stored.bytes += header.bytes;
      this.epoch(header.epoch.id).stored = lastOf(header);
      committer.backlogBytes -= weight;
      tails.add(this, weight - header.bytes);
      const recent = this.recent(entry.sequence)!.recent!;
      bodies.add({ dropOldest: () => (recent.body = undefined) }, header.bytes);
      if (entry.lost) continue;
      const source = entry.origin?.incarnation === this.replica.incarnation ? "publisher" : "peer";
      ports.observe({ kind: "stored", topic: this.replica.topic, messages: header.count, bytes: header.bytes, source });
    }
  }

  dropOldest(): void {
    this.#tailAfter = this.#tail.shift()!.sequence;
  }

  recent(sequence: number): Row | undefined {
    const row = this.#tail.peekAt(this.#indexAfter(sequence - 1));
    return row?.sequence === sequence ? row : undefined;
  }

  /** Up to `limit` rows in (`after`, `through`], or undefined when the first of them has left memory. */
  recentAfter(after: number, through: number, limit = Infinity): Row[] | undefined {
    after = Math.max(after, this.trimmed);
    if (after < this.#tailAfter) return undefined;
    const rows: Row[] = [];
    for (let at = this.#indexAfter(after), row; rows.length < limit && (row = this.#tail.peekAt(at)); at++) {
      if (row.sequence > through) break;
      rows.push(row);
    }
    return rows;
  }

  /** The rows of the tail, which may start later than asked. */
  recentSince(after: number, through: number): Row[] {
    return this.recentAfter(Math.max(after, this.#tailAfter), through)!;
  }

  /** The committed rows of an epoch beyond the catenation `after`, or undefined if the first has left memory. */
  recentOfEpoch(epoch: string, after: number): Row[] | undefined {
    const rows: Row[] = [];
    for (
      let at = this.#indexAfter(this.head) - 1, row;
      at >= 0 && (row = this.#tail.peekAt(at)!).sequence > this.trimmed;
      at--
    ) {
      if (row.epoch !== epoch) continue;
      if (row.last > after) rows.push(row);
      if (row.first <= after + 1) return rows.reverse();
    }
    return undefined;
  }

  #indexAfter(sequence: number): number {
    let low = 0;
    let high = this.#tail.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#tail.peekAt(middle)!.sequence <= sequence) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
