import { checkCallerId, messageIdOf } from "../protocol/batch-header.js";
import { LIMITS } from "../protocol/limits.js";
import { MessageSet } from "../protocol/message-set.js";
import type { TopicView } from "../protocol/topic-record.js";
import { BatchRecord, DeadLetterRecord, type MessageSample, type MessageSamples } from "../protocol/wire.js";
import type { DeadLetterChoice, DeadLetterPage, StoredMessage } from "./admin-types.js";
import type { ClusterAccess } from "./cluster-access.js";
import { checkOptions, countOf, invalid } from "./options.js";
import { isoTime } from "./wire-time.js";

/** One request resolves dead letters of about this size together. */
const RESOLVE_BYTES = LIMITS.payloadBytes;

export function limitOf(limit: unknown, otherwise: number): number {
  const count = countOf("limit", limit, otherwise);
  if (count > LIMITS.listed) throw invalid(`limit can be at most ${LIMITS.listed}.`);
  return count;
}

export function describeSample({ record = DeadLetterRecord.create(), bytes }: MessageSample): StoredMessage {
  const { subject = "", key, id, headers, publishedAtMs = 0, data } = record.message ?? BatchRecord.create();
  const position = messageIdOf(record.epoch, record.catenation);
  return {
    id: id ?? position,
    position,
    subject,
    ...(key !== undefined && { key }),
    headers: Object.fromEntries(headers.map(({ name, value }) => [name, value])),
    publishedAt: isoTime(publishedAtMs),
    bytes,
    encoding: "base64",
    data: Buffer.from(data).toString("base64"),
  };
}

/** Undefined for all. A purge has to say so, since `ids` is also undefined when a caller's variable is. */
function idsOf(choice: DeadLetterChoice, allByDefault: boolean): Set<string> | undefined {
  checkOptions("The options", choice, ["ids", "all"]);
  const { ids, all = allByDefault && ids === undefined } = choice;
  if (ids !== undefined && !Array.isArray(ids)) throw invalid("ids must be a list of message ids.");
  if (typeof all !== "boolean") throw invalid("all must be true or false.");
  if (all && ids) throw invalid("There are both ids and all. Give only one.");
  if (!all && !ids) throw invalid("No dead letter is named. Give their ids, or all: true.");
  return ids && new Set(ids.map(checkCallerId));
}

/** The dead letters of one subscription. */
export class DeadLetters {
  constructor(
    private readonly cluster: ClusterAccess,
    private readonly view: TopicView,
    private readonly name: string,
  ) {}

  async list(options: { limit?: number; after?: string } = {}): Promise<DeadLetterPage> {
    checkOptions("The options of deadLetters", options, ["limit", "after"]);
    const { after = "" } = options;
    if (typeof after !== "string" || !/^[\w/-]{0,200}$/.test(after))
      throw invalid("after must be the `next` of the page before.");
    const { samples, next } = await this.#page(after, limitOf(options.limit, 100));
    const deadLetters = samples.map((sample) => {
      const { reason, attempts, diedAtMs } = sample.record!;
      return { ...describeSample(sample), reason, attempts, diedAt: isoTime(diedAtMs) };
    });
    return { deadLetters, ...(next !== "" && { next }) };
  }

  async resolve(redrive: boolean, choice: DeadLetterChoice = {}): Promise<number> {
    const ids = idsOf(choice, redrive);
    // Listed first, so that a message that dies again meanwhile is not redriven round and round.
    const groups = [{ positions: new MessageSet(), count: 0, bytes: 0 }];
    let after = "";
    do {
      const page = await this.#page(after, LIMITS.listed);
      for (const sample of page.samples) {
        const { epoch, catenation, message } = sample.record!;
        if (ids && !ids.has(message?.id ?? "") && !ids.has(messageIdOf(epoch, catenation))) continue;
        let group = groups.at(-1)!;
        if (group.count >= LIMITS.listed || group.bytes >= RESOLVE_BYTES)
          groups.push((group = { positions: new MessageSet(), count: 0, bytes: 0 }));
        group.positions.add(epoch, catenation);
        group.count++;
        group.bytes += sample.bytes;
      }
      after = page.next;
    } while (after !== "");
    for (const { positions } of groups.filter(({ count }) => count > 0)) {
      await this.cluster.askBundle(this.view, {
        $case: "resolveDeadLetters",
        value: { name: this.name, positions: positions.list, redrive },
      });
    }
    return groups.reduce((sum, { count }) => sum + count, 0);
  }

  #page(after: string, limit: number): Promise<MessageSamples> {
    return this.cluster.askBundle(this.view, { $case: "listDeadLetters", value: { name: this.name, after, limit } });
  }
}
