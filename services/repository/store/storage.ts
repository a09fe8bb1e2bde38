import { MIB } from "../../protocol/limits.js";
import type { LogEntry, RegistryEntry, ReplicaState } from "../../protocol/wire.js";

/**
 * What a repository asks of its database. A replica is its copy of one scope: a topic, or (topic "") the cluster's
 * registry. Reads see whole commits only, and every commit that has been reported done.
 */
export interface Storage {
  /** Atomic and durable. One at a time, and a replica appears once in it. */
  commit(changes: ReplicaChanges[]): void;
  lookUp(query: LookUp): Found;
  /** Up to `limit` entries with a sequence above `after`, ascending. */
  index(query: { replica: number; after: number; limit: number }): StoredEntry[];
  /** Up to `limit` entries of one epoch whose last catenation is above `after`, ascending. */
  locate(query: { replica: number; epoch: string; after: number; limit: number }): StoredEntry[];
  /** The entries at these ascending sequences, with their bodies. One that is not there is left out. */
  batches(query: { replica: number; sequences: number[] }): StoredBatch[];
  /**
   * Up to `limit` registry entries with a revision above `after`, ascending. Fewer when they would pass `PAGE_BYTES`,
   * but at least one if there is one: only an empty answer means the end.
   */
  changes(query: { replica: number; after: number; limit: number }): Revised[];
  /** Registry entries whose keys start with `prefix` and sort above `after` as UTF-8, ascending. Paged as `changes`. */
  scan(query: { replica: number; prefix: string; after: string; limit: number }): RegistryEntry[];
  /**
   * Frees some of what trims and dropped replicas left behind, in bounded time. True while more can be freed now. One
   * at a time, but beside commits. Also due now and then without a trim, for what had to wait.
   */
  purge(query: Record<string, never>): boolean;
}

/** The most that the encoded entries of one `changes` or `scan` add up to, unless there is only one. */
export const PAGE_BYTES = 8 * MIB;

/**
 * The state machines' way to their storage. `done` is called later, never from inside `call`. It is not called after
 * a failure: the shell then discards the machines and opens the database again, which settles what was committed.
 */
export interface StoragePort {
  call<Operation extends keyof Storage>(
    operation: Operation,
    query: Parameters<Storage[Operation]>[0],
    done: (result: ReturnType<Storage[Operation]>) => void,
  ): void;
}

/** What opening a database yields. */
export interface Snapshot {
  /** Made with the database, and never changed. */
  databaseId: string;
  /** Above the id of every replica that has rows, dropped ones included. A purged one's id may be given again. */
  nextReplica: number;
  replicas: ReplicaSnapshot[];
}

export interface ReplicaSnapshot {
  id: number;
  topic: string;
  state: ReplicaState;
  /** The highest sequence and revision ever committed, even if since trimmed or forgotten. */
  head: number;
  revision: number;
  /** The highest `trim` committed, or 0. */
  trimmed: number;
  /** The sums of `count` and `bytes` over the headers of the entries above `trimmed`. */
  messages: number;
  bytes: number;
  /** The registry entries that were last written as resident. */
  resident: RegistryEntry[];
}

export interface ReplicaChanges {
  id: number;
  topic: string;
  /** Always present in a replica's first commit. */
  state?: ReplicaState;
  /** The replica is gone from later snapshots, and `purge` deletes its rows. Nothing else comes with this. */
  dropped?: boolean;
  /** New entries, ascending. Each epoch's catenations ascend too. */
  batches: { entry: LogEntry; body: Uint8Array }[];
  /** Sound copies that replace the entry and body at a sequence. A repair keeps the entry's epoch, first and last. */
  repairs: { entry: LogEntry; body: Uint8Array }[];
  /** Each replaces what its key held, at a higher revision. A key appears once. */
  entries: (Revised & { resident: boolean })[];
  /** Registry keys to delete. None is also in `entries`. */
  forgotten?: string[];
  /**
   * The sequence of an entry from an earlier commit. It and those before it are gone from every read, with their
   * twins, and a repair of one is ignored. One that is not above `trimmed` changes nothing.
   */
  trim?: number;
  /** Callers' ids that this log did not have. Each stays until its entry is trimmed and it is an hour old, at least. */
  ids: FirstCopy[];
  twins: Twin[];
}

export interface Revised {
  revision: number;
  entry: RegistryEntry;
}

/** The first message in a log with a caller's id. */
export interface FirstCopy {
  id: string;
  /** Its entry's sequence. */
  sequence: number;
  epoch: string;
  catenation: number;
}

/** A copy, from another epoch, of the message at `catenation` in the entry at `sequence`. One of the two is the first. */
export interface Twin {
  sequence: number;
  catenation: number;
  copyEpoch: string;
  copyCatenation: number;
  /** The subject of the later of the two. */
  copySubject: string;
}

export interface LookUp {
  replica: number;
  epochs: string[];
  keys: string[];
  ids: string[];
}

/** What is not stored is left out. */
export interface Found {
  /** The last catenation of each epoch among the entries that are not trimmed. */
  epochs: { epoch: string; last: number }[];
  entries: RegistryEntry[];
  ids: FirstCopy[];
}

/** The name of an entry is kept apart from its encoded form, so that a damaged one can be fetched again. */
export interface StoredEntry {
  sequence: number;
  epoch: string;
  first: number;
  last: number;
  /** Undefined when the stored entry fails its own checksum or does not decode. */
  entry: LogEntry | undefined;
  twins: Twin[];
}

/** The body is returned as stored: the caller checks it against the header's checksum. */
export interface StoredBatch extends StoredEntry {
  body: Uint8Array;
}
