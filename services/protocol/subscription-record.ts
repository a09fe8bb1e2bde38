import { selectionOf } from "./filters.js";
import { compareClaims, mergeCreations, unite } from "./merging.js";
import type { Sharing } from "./wire.js";
import { Filter, type Start, type SubscriptionCreation, type SubscriptionRecord } from "./wire.js";

/** The creations of one name that have one filter, united: owed whatever any of them is owed. */
export interface SubscriptionView {
  name: string;
  creations: string[];
  /** For each creation, the first of those that seeks have replaced with it. Dead letters belong to that one. */
  origins: string[];
  sharing: Sharing | undefined;
  filter: Filter;
  starts: Start[];
  temporary: boolean;
  /** Changes when the set of messages owed may have grown. */
  signature: string;
}

/** The name of a subscription that was given none starts with this. */
export const GENERATED_NAME = "~";
export const DEFAULT_SHARING: Sharing = { version: 0, maxAttempts: 3, ackTimeoutMs: 30_000 };

function mergeSharing(left: Sharing | undefined, right: Sharing | undefined): Sharing | undefined {
  if (!left || !right) return left ?? right;
  const order =
    left.version - right.version || left.maxAttempts - right.maxAttempts || left.ackTimeoutMs - right.ackTimeoutMs;
  return order >= 0 ? left : right;
}

function mergeCreation(left: SubscriptionCreation, right: SubscriptionCreation): SubscriptionCreation {
  return {
    ...left,
    starts: unite(
      left.starts,
      right.starts,
      ({ id }) => id,
      (a, b) => ({ ...a, accepted: a.accepted || b.accepted, joined: a.joined || b.joined }),
    ),
    sharing: mergeSharing(left.sharing, right.sharing),
    renewals: Math.max(left.renewals, right.renewals),
  };
}

export function absentSubscription(name: string): SubscriptionRecord {
  return { name, creations: [], deleted: [], reader: undefined };
}

export function mergeSubscriptions(left: SubscriptionRecord, right: SubscriptionRecord): SubscriptionRecord {
  const reader = compareClaims(left.reader, right.reader) >= 0 ? left.reader : right.reader;
  return { name: left.name, ...mergeCreations(left, right, mergeCreation), reader };
}

const isSettled = ({ starts }: SubscriptionCreation): boolean => starts.some(({ accepted }) => accepted);

/** For the client that made `creation`: its caller relies on these starts, or on all that the record has. */
export function acceptStarts(record: SubscriptionRecord, creation: string, ids?: string[]): SubscriptionRecord {
  const accept = (start: Start): Start => (!ids || ids.includes(start.id) ? { ...start, accepted: true } : start);
  const creations = record.creations.map((each) =>
    each.id === creation ? { ...each, starts: each.starts.map(accept) } : each,
  );
  return { ...record, creations };
}

/** What must be stored before anyone but their maker may rely on these creations. Often nothing. */
export function joinStarts(creations: SubscriptionCreation[]): SubscriptionCreation[] {
  return creations
    .filter((each) => !isSettled(each) && each.starts.some(({ joined }) => !joined))
    .map((each) => ({ ...each, starts: each.starts.map((start) => ({ ...start, joined: true })) }));
}

/** One view, or none; more only when the sides of a partition gave one name different filters. */
export function viewSubscriptions(record: SubscriptionRecord): SubscriptionView[] {
  const views = new Map<string, SubscriptionView>();
  for (const creation of record.creations) {
    const { id, filter = Filter.create(), temporary, origin, sharing } = creation;
    const starts = isSettled(creation)
      ? creation.starts.filter((each) => each.accepted || each.joined)
      : creation.starts;
    const kind = `${sharing ? "shared" : ""}${selectionOf(filter)}`;
    const known = views.get(kind);
    views.set(kind, {
      origins: [...new Set([...(known?.origins ?? []), origin || id])],
      sharing: mergeSharing(known?.sharing, sharing),
      name: record.name,
      creations: [...(known?.creations ?? []), id],
      filter: known && known.filter.sinceMs <= filter.sinceMs ? known.filter : filter,
      starts: [...(known?.starts ?? []), ...starts],
      temporary,
      signature: `${known?.signature ?? ""}${id}(${starts.map((start) => start.id).join()})`,
    });
  }
  return [...views.values()];
}
