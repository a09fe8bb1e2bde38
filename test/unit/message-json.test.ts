import { expect, test } from "vitest";
import { ReceivedMessage } from "../../services/client/message.js";
import { BatchBuilder } from "../../services/protocol/batch-builder.js";
import { readBatch } from "../../services/protocol/batch-reader.js";

function received(publishedAtMs: number) {
  const builder = new BatchBuilder(0);
  builder.add({ subject: "t/x", id: "one", headers: [], data: "hello", dataBytes: 5 }, publishedAtMs);
  const [record] = readBatch(builder.seal().body, 1);
  return new ReceivedMessage({ record, epoch: "00".repeat(16), catenation: 1 }, 1, undefined);
}

test.each([
  [0, "1970-01-01T00:00:00.000Z"],
  [1_800_000_000_000, "2027-01-15T08:00:00.000Z"],
  [8.64e15 + 1, "+275760-09-13T00:00:00.000Z"],
  [Number.MAX_SAFE_INTEGER, "+275760-09-13T00:00:00.000Z"],
])("a message stamped %d on the wire has a valid time, in JSON too", (stamp, shown) => {
  const message = received(stamp);
  expect(message.publishedAt).toEqual(new Date(shown));
  expect(JSON.parse(JSON.stringify(message))).toMatchObject({ id: "one", publishedAt: shown, data: "hello" });
});
