import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { addRange } from "../../services/protocol/ranges.js";
import { mergeEntry } from "../../services/protocol/registry-entries.js";
import { entryOf } from "../../services/protocol/registry-keys.js";
import {
  DeadLetterRecord,
  MemberState,
  OrderSlot,
  PublisherRecord,
  RegistryEntry,
  SubscriptionRecord,
  TopicRecord,
  WorkRecord,
} from "../../services/protocol/wire.js";

fc.configureGlobal({ seed: 1, numRuns: 500 });

// Few values, so that records collide and tie. What never changes under an id, such as a filter, is made from the id.
const id = fc.constantFrom("a", "b", "c");
const small = fc.nat(2);
const some = <Item>(item: fc.Arbitrary<Item>) => fc.array(item, { maxLength: 3 });
const deleted = fc.array(id, { maxLength: 1 });
const claim = fc.record({ generation: fc.integer({ min: 1, max: 12 }), id });

const state = fc.constantFrom(MemberState.ACTIVE, MemberState.LEAVING, MemberState.REMOVED);
const topicCreation = fc.record({
  id,
  settings: fc.record({ version: small, minCopies: small, order: small, bestEffort: fc.boolean(), maxBytes: small }),
  members: fc.uniqueArray(fc.record({ repository: id, version: small, state }), { selector: (m) => m.repository }),
});
const subscriptionCreation = fc.tuple(id, fc.uniqueArray(id), small, id).map(([id, starts, renewals, taken]) => ({
  id,
  filter: { pattern: `t/${id}` },
  temporary: id === "a",
  starts: starts.map((start) => ({
    id: start,
    accepted: start === taken,
    joined: start < taken,
    horizon: [{ incarnation: start, sequence: 1 }],
  })),
  renewals,
}));

const optionalClaim = fc.option(claim, { nil: undefined });

const ENTRIES: Record<string, fc.Arbitrary<RegistryEntry>> = {
  trimmed: fc
    .record({ through: small, atMs: small, named: fc.boolean(), passedOver: some(id) })
    .map((record) => entryOf("e/e", { epoch: "e", ...record })),
  deadLetter: fc
    .option(fc.record({ attempts: small, diedAtMs: small, reason: id }))
    .map((record) =>
      entryOf("d/a/e/1", DeadLetterRecord.create(record ? { ...record, message: { subject: "t" } } : {})),
    ),
  work: fc
    .record({ claim: optionalClaim, writer: optionalClaim, serial: small })
    .map((record) => entryOf("w/a", WorkRecord.create(record))),
  sequencer: fc.record({ claim: optionalClaim, floor: small }).map((record) => entryOf("q", record)),
  slot: fc.record({ term: claim, chosen: fc.boolean() }).map((record) => entryOf("o/1", OrderSlot.create(record))),
  topic: fc
    .record({ creations: some(topicCreation), deleted })
    .map((record) => entryOf("t/t", TopicRecord.create({ name: "t", ...record }))),
  subscription: fc
    .record({ creations: some(subscriptionCreation), deleted, reader: fc.option(claim, { nil: undefined }) })
    .map((record) => entryOf("s/s", SubscriptionRecord.create({ name: "s", ...record }))),
  publisher: fc
    .record({ epochs: fc.array(claim, { maxLength: 20, size: "max" }), catenation: small, catenationEpoch: id })
    .map((record) => entryOf("p/p", PublisherRecord.create(record))),
  acknowledged: some(fc.tuple(fc.integer({ min: 1, max: 20 }), small)).map((spans) => {
    const ranges: number[] = [];
    for (const [first, more] of spans) addRange(ranges, first, first + more);
    return entryOf("a/a/e", { epoch: "e", ranges });
  }),
};

/** What a repository holds after hearing these, in this order. */
const heard = (...entries: RegistryEntry[]) =>
  entries.reduce<RegistryEntry | undefined>((known, entry) => mergeEntry(known, entry) ?? known, undefined)!;

describe.each(Object.entries(ENTRIES))("merging %s records", (_, raw) => {
  // What is gossiped is what some repository holds.
  const entry = raw;

  test("is commutative", () => {
    fc.assert(fc.property(entry, entry, (a, b) => void expect(heard(a, b)).toEqual(heard(b, a))));
  });

  test("is associative", () => {
    fc.assert(
      fc.property(entry, entry, entry, (a, b, c) => void expect(heard(heard(a, b), c)).toEqual(heard(a, heard(b, c)))),
    );
  });

  test("is idempotent, also over the wire, so that gossip comes to rest", () => {
    fc.assert(
      fc.property(entry, entry, (a, b) => {
        const merged = heard(a, b);
        const echo = RegistryEntry.decode(RegistryEntry.encode(merged).finish());
        for (const again of [a, b, merged, echo]) expect(mergeEntry(merged, again)).toBeUndefined();
      }),
    );
  });
});

test("a deleted creation does not come back, and one that the deletion never saw stays", () => {
  const topic = (creations: string[], deleted: string[] = []) =>
    entryOf("t/t", TopicRecord.create({ name: "t", creations: creations.map((id) => ({ id })), deleted }));
  expect(heard(topic([], ["a"]), topic(["a", "b"])).record?.value).toMatchObject({ creations: [{ id: "b" }] });
});
