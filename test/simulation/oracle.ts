import { Checker, type Label } from "../../services/cli/checker/checker.js";
import type { Receipt } from "../../services/client/index.js";
import { readBatch } from "../../services/protocol/batch-reader.js";
import type { CatenaError } from "../../services/protocol/errors.js";
import { trimmedKey } from "../../services/protocol/registry-keys.js";
import { viewTopic } from "../../services/protocol/topic-record.js";
import type { ReplicaChanges } from "../../services/repository/store/storage.js";
import type { SimRepository } from "./world/sim-repository.js";

export const TOPIC = "orders";
export const SHARED = "workers";

export const payloadOf = ({ publisher, index }: Label) => `${publisher}#${index}`;

export function labelOf({ body, start, end }: { body: Buffer; start: number; end: number }): Label {
  const [publisher, index] = body.toString("latin1", start, end).split("#");
  return { publisher, index: Number(index) };
}

/** It is leaving, and the members that stay have said that they hold its whole log; or it is deleting its replica. */
export function hasHandedOver({ name, machine }: SimRepository) {
  const { topics, replicas } = machine.report(TOPIC);
  if (!topics[0] || viewTopic(topics[0])?.active.includes(name) !== false) return false;
  return replicas.every(({ handingOver }) => handingOver === 0);
}

/** A member that joins skips what retention has already freed at the others, and is then level with them. */
function hasFreed(repository: SimRepository, position: string) {
  const [epoch, catenation] = position.split(":");
  const replica = repository.replicaOf(TOPIC)?.id ?? -1;
  const [mark] = repository.storage.scan({ replica, prefix: trimmedKey(epoch), after: "", limit: 1 });
  return mark?.record?.$case === "trimmed" && mark.record.value.through >= Number(catenation);
}

/** Watches every disk, so that it knows what no client can: which messages a fault has destroyed for good. */
export class Oracle {
  readonly checker = new Checker();
  readonly problems: string[] = [];
  readonly underCopied: string[] = [];
  /** The payloads of the messages that were acknowledged to their publishers, and of those that were destroyed. */
  readonly receipted = new Set<string>();
  readonly excused = new Set<string>();
  /** By position: the message, and the repositories that have ever had it on disk. */
  private readonly stored = new Map<string, { label: Label; at: Set<string> }>();
  private trimmed = false;
  private readonly subscribedTo: string[][] = [];
  private readonly destroyed = new Set<string>();
  /** Positions that harm has left only with repositories that had already handed over, until they are stored again. */
  private readonly handedOver = new Set<string>();
  private readonly acknowledged = new Set<string>();
  /** By subscription: the positions that it got or was told were lost, and its highest catenation per epoch. */
  private readonly accounted = new Map<string, { positions: Set<string>; reach: Map<string, [number, number]> }>();

  constructor(private readonly repositories: SimRepository[]) {
    for (const repository of repositories) {
      repository.onCommit = (changes) => {
        if (changes.some(({ dropped }) => dropped)) this.onDrop();
        for (const { entries } of changes) this.onFreed(repository, entries);
        this.trimmed ||= changes.some(({ trim }) => trim);
        for (const { entry, body } of changes.flatMap(({ batches }) => batches)) {
          if (entry.lost) continue;
          const { epoch, first, count } = entry.header!;
          readBatch(body, count).forEach((record, offset) => {
            const position = `${epoch!.id}:${first + offset}`;
            const known = this.stored.get(position) ?? { label: labelOf(record), at: new Set() };
            this.stored.set(position, known);
            known.at.add(repository.name);
            this.handedOver.delete(position);
          });
        }
      };
    }
  }

  /** Promise 1: the message is on as many disks as its receipt says. */
  onReceipt(label: Label, receipt: Receipt, leastCopies: number) {
    this.checker.acknowledged(label);
    this.receipted.add(payloadOf(label));
    // The receipt for a message that has been freed already claims one copy.
    if (receipt.copies < leastCopies && !(this.trimmed && receipt.copies === 1))
      this.underCopied.push(`${payloadOf(label)} has ${receipt.copies} of ${leastCopies} copies`);
    if (!receipt.id.includes(":")) return;
    this.acknowledged.add(receipt.id);
    const had = this.stored.get(receipt.id)?.at;
    if ((had?.size ?? 0) >= receipt.copies) return;
    const disks = this.repositories.filter((each) => had?.has(each.name) || hasFreed(each, receipt.id)).length;
    // Members that were told it was lost count as holding it, if the publisher then gives it to another.
    if (disks < receipt.copies && !this.destroyed.has(receipt.id))
      this.problems.push(`${payloadOf(label)} is on ${disks} disks, not ${receipt.copies}`);
  }

  /** Promise 5, and what promise 7 needs. */
  onDelivery(subscription: string, epoch: string, catenation: number) {
    if (!this.stored.has(`${epoch}:${catenation}`))
      this.problems.push(`${epoch}:${catenation} came before it was stored`);
    const { positions, reach } = this.accountOf(subscription);
    const [first, last] = reach.get(epoch) ?? [catenation, catenation];
    positions.add(`${epoch}:${catenation}`);
    reach.set(epoch, [Math.min(first, catenation), Math.max(last, catenation)]);
  }

  /** `mayErr`: a wiped repository may have forgotten the member that still has the messages. */
  onLoss(subscription: string, { missing }: CatenaError, mayErr: boolean) {
    for (let catenation = missing?.first ?? 1; catenation <= (missing?.last ?? 0); catenation++) {
      const position = `${missing!.epoch}:${catenation}`;
      const label = this.stored.get(position)?.label;
      this.accountOf(subscription).positions.add(position);
      if (label && subscription !== SHARED) this.checker.reportedLost(subscription, label);
      if (label && mayErr) this.checker.excuse(label);
      if (label && mayErr) this.excused.add(payloadOf(label));
    }
  }

  /** Does harm to disks, and excuses the messages whose last sound copy it takes. */
  harm(act: () => void) {
    const staying = this.repositories.filter((each) => !hasHandedOver(each));
    const [before, stayingBefore] = [this.soundPositions(), this.soundPositions(staying)];
    act();
    const [after, stayingAfter] = [this.soundPositions(), this.soundPositions(staying)];
    for (const position of before) {
      if (!after.has(position)) this.excuse(position);
      else if (stayingBefore.has(position) && !stayingAfter.has(position)) this.handedOver.add(position);
    }
  }

  /** `creations` are those of the topic, as the subscriber knew them when its `subscribe` resolved. */
  onSubscribed(creations: string[]) {
    this.subscribedTo.push(creations);
  }

  /** A subscription on a side that made the topic anew holds nothing on a side that has yet to hear of that. */
  private onFreed(repository: SimRepository, entries: ReplicaChanges["entries"]) {
    const marks = entries.flatMap(({ entry: { record } }) => (record?.$case === "trimmed" ? [record.value] : []));
    const known = marks.length > 0 && repository.replicaOf(TOPIC)?.state.creations;
    if (!known || this.subscribedTo.every((creations) => creations.some((id) => known.includes(id)))) return;
    for (const { epoch, through } of marks) {
      for (let catenation = 1; catenation <= through; catenation++) {
        const label = this.stored.get(`${epoch}:${catenation}`)?.label;
        if (label) this.checker.excuse(label);
      }
    }
  }

  /** A member that leaves cannot know that its heir was destroyed just after saying that it held everything. */
  private onDrop() {
    if (this.handedOver.size === 0) return;
    const left = this.soundPositions();
    for (const position of this.handedOver) {
      if (!left.has(position) && this.handedOver.delete(position)) this.excuse(position);
    }
  }

  private excuse(position: string) {
    const { label } = this.stored.get(position.replace(/^dead /, ""))!;
    this.excused.add(payloadOf(label));
    if (position.startsWith("dead ")) return;
    this.destroyed.add(position);
    this.checker.excuse(label);
  }

  /** Promise 7: no subscription read past a destroyed message without being told. */
  checkNothingSilent(subscription: string) {
    const { positions, reach } = this.accountOf(subscription);
    for (const position of this.destroyed) {
      const [epoch, catenation] = position.split(":");
      const [first, last] = reach.get(epoch) ?? [0, 0];
      if (Number(catenation) < first || Number(catenation) > last || !this.acknowledged.has(position)) continue;
      if (!positions.has(position)) this.problems.push(`${subscription} was never told that ${position} is lost`);
    }
  }

  readBack(repository: SimRepository, mayErr: boolean) {
    for (const { epoch, first, last } of mayErr ? repository.log(TOPIC).filter(({ entry }) => entry?.lost) : []) {
      for (let catenation = first; catenation <= last; catenation++) {
        const known = this.stored.get(`${epoch}:${catenation}`);
        if (known) this.checker.excuse(known.label);
      }
    }
    const labels = repository.log(TOPIC).flatMap(({ epoch, first, last, entry }) => {
      const catenations = Array.from({ length: entry?.lost ? 0 : last - first + 1 }, (_, offset) => first + offset);
      return catenations.map((catenation) => this.stored.get(`${epoch}:${catenation}`)!.label);
    });
    // Two publishers store a copy each of a message that has a caller's id.
    const seen = new Set<string>();
    const once = labels.filter(
      ({ publisher }) => !publisher.startsWith("id") || (!seen.has(publisher) && seen.add(publisher)),
    );
    this.checker.stored(TOPIC, repository.name, once);
  }

  private soundPositions(repositories = this.repositories) {
    const positions = new Set<string>();
    for (const { epoch, first, last, sound } of repositories.flatMap((repository) => repository.log(TOPIC))) {
      for (let catenation = first; sound && catenation <= last; catenation++) positions.add(`${epoch}:${catenation}`);
    }
    // A dead letter may be all that is left of a message.
    for (const repository of repositories) {
      const replica = repository.replicaOf(TOPIC)?.id ?? -1;
      for (const { record } of repository.storage.scan({ replica, prefix: "d/", after: "", limit: Infinity })) {
        if (record?.$case === "deadLetter") positions.add(`dead ${record.value.epoch}:${record.value.catenation}`);
      }
    }
    return positions;
  }

  private accountOf(subscription: string) {
    if (!this.accounted.has(subscription)) this.accounted.set(subscription, { positions: new Set(), reach: new Map() });
    return this.accounted.get(subscription)!;
  }
}
