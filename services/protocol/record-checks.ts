import { isId } from "./batch-header.js";
import { CatenaError } from "./errors.js";
import { checkFilter } from "./filters.js";
import { isWellFormed } from "./ranges.js";
import { parseName, parseTopic } from "./subjects.js";
import { type EpochRanges, MemberState, Order, type SubscriptionRecord, type TopicRecord } from "./wire.js";

// What a repository checks in the records that clients send it.

/** Leaves room to count on, and to add up a topic's versions, within the integers that a double holds exactly. */
const MAX_COUNTER = 2 ** 52;
const MAX_VERSION = 2 ** 32;
const MAX_TEXT_LENGTH = 1024;
const MAX_CERTIFICATE_LENGTH = 8192;
/** Creations of one name, members of one bundle, starts of one creation. */
export const MAX_PARTS = 1000;
const MAX_TOMBSTONES = 100_000;

export function checkCount(what: string, count: number, most: number): void {
  if (count > most)
    throw new CatenaError("too_large", `That has ${count} ${what}, and ${most} is the most. Send less.`);
}

export function checkCounters(...counters: number[]): void {
  if (counters.some((each) => each > MAX_COUNTER)) throw new CatenaError("malformed", "A number is above 2^52.");
}

export function checkText(what: string, text: string): void {
  if (text.length <= MAX_TEXT_LENGTH && !/\p{Cc}/u.test(text)) return;
  throw new CatenaError("malformed", `That ${what} is not one that a repository gave out.`);
}

export function checkIds(...ids: string[]): void {
  if (!ids.every(isId)) throw new CatenaError("malformed", "An id must be 1 to 64 of the characters A-Z a-z 0-9 _ -");
}

export function checkRanges(all: EpochRanges[]): void {
  for (const { epoch, ranges } of all) {
    checkIds(epoch);
    if (!isWellFormed(ranges)) throw new CatenaError("malformed", "Ranges must be ascending pairs that do not touch.");
    checkCounters(ranges.at(-1) ?? 0);
  }
}

export function checkTopicRecord(record: TopicRecord | undefined): asserts record is TopicRecord {
  if (!record || parseTopic(record.name) !== record.name) {
    throw new CatenaError("invalid_subject", "A topic's record needs its name, in NFC with no leading slash.");
  }
  for (const id of record.deleted) checkIds(id);
  checkCount("tombstones", record.deleted.length, MAX_TOMBSTONES);
  checkCount("creations", record.creations.length, MAX_PARTS);
  checkCount(
    "members",
    record.creations.reduce((sum, { members, founders }) => sum + members.length + founders.length, 0),
    10 * MAX_PARTS,
  );
  for (const { id, members, founders, settings, advertisement } of record.creations) {
    checkIds(id);
    for (const name of [...founders, ...members.map(({ repository }) => repository)]) parseName("repository", name);
    checkCount(
      "characters in an advertisement",
      Object.values(advertisement ?? {}).join("").length,
      MAX_CERTIFICATE_LENGTH,
    );
    const { version = 0, order = Order.UNSPECIFIED, minCopies = 0 } = settings ?? {};
    const sound = members.every(
      ({ version, state }) => version <= MAX_VERSION && state >= MemberState.ACTIVE && state <= MemberState.REMOVED,
    );
    if (!sound || version > MAX_VERSION || order < 0 || order > Order.TOTAL || minCopies > MAX_PARTS)
      throw new CatenaError(
        "malformed",
        "A topic's record has an impossible version, state, order or count of copies.",
      );
  }
}

export function checkSubscriptionRecord(
  topic: string,
  record: SubscriptionRecord | undefined,
): asserts record is SubscriptionRecord {
  parseName("subscription", record?.name);
  for (const id of record!.deleted) checkIds(id);
  checkCount("tombstones", record!.deleted.length, MAX_TOMBSTONES);
  checkCount("creations", record!.creations.length, MAX_PARTS);
  checkCounters(record!.reader?.generation ?? 0);
  for (const { id, origin, filter, starts, renewals, sharing } of record!.creations) {
    checkCounters(renewals, sharing?.version ?? 0);
    checkCount("starts", starts.length, MAX_PARTS);
    for (const start of starts) {
      checkText("start", start.id);
      checkCounters(start.order);
      checkRanges(start.recent);
    }
    checkIds(id, origin || id);
    checkFilter(topic, filter);
  }
}
