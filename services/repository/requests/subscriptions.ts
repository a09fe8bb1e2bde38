import { CatenaError, quote } from "../../protocol/errors.js";
import { checkFilter, describeFilter, selectionOf } from "../../protocol/filters.js";
import { checkCount, checkIds, checkRanges, MAX_PARTS } from "../../protocol/record-checks.js";
import { acknowledgedKey, subscriptionKey } from "../../protocol/registry-keys.js";
import { parseName } from "../../protocol/subjects.js";
import {
  absentSubscription,
  acceptStarts,
  DEFAULT_SHARING,
  joinStarts,
  type SubscriptionView,
} from "../../protocol/subscription-record.js";
import {
  type Acknowledge,
  type Filter,
  type Sharing,
  Start,
  type Subscribe,
  type SubscriptionRecord,
  type Unsubscribe,
} from "../../protocol/wire.js";
import type { Context } from "../context.js";
import type { Dissemination } from "../dissemination.js";
import type { Topic } from "../topic.js";
import { passes, refuse, type Reply } from "./cluster.js";

const conflict = (message: string): CatenaError =>
  new CatenaError("conflict", `${message} Use another name, or unsubscribe first.`);

export function replyWhenConfirmed({ gossip, replica }: Topic, name: string, reply: Reply): void {
  replica.run({ keys: [subscriptionKey(name)] }, () => {
    const value = replica.registry.subscription(name);
    gossip.confirm(() => reply({ $case: "subscription", value }));
  });
}

/** Calls `task` with the subscription's lines once this replica is current, or answers that there is none. */
export function withSubscription(
  topic: Topic,
  given: string,
  reply: Reply,
  task: (lines: Dissemination[]) => void,
): void {
  const name = parseName("subscription", given);
  topic.whenCurrent([], () => {
    const lines = topic.table.named(name);
    if (lines.length > 0) task(lines);
    else
      refuse(
        reply,
        new CatenaError("not_found", `Topic ${quote(topic.replica.topic)} has no subscription ${quote(name)}.`),
      );
  });
}

/** `current` with the given fields changed, or undefined if that changes nothing. */
function resharing(current: Sharing, given: Sharing): Sharing | undefined {
  const maxAttempts = given.maxAttempts || current.maxAttempts;
  const ackTimeoutMs = given.ackTimeoutMs || current.ackTimeoutMs;
  if (maxAttempts === current.maxAttempts && ackTimeoutMs === current.ackTimeoutMs) return undefined;
  return { version: current.version + 1, maxAttempts, ackTimeoutMs };
}

function objection(
  views: SubscriptionView[],
  same: SubscriptionView | undefined,
  filter: Filter,
  shared: boolean,
): CatenaError | undefined {
  const [first] = views;
  if (!first) return undefined;
  const name = `The subscription ${quote(first.name)}`;
  if (!same) return conflict(`${name} exists for ${describeFilter(first.filter)}, not ${describeFilter(filter)}.`);
  if (shared === (same.sharing !== undefined)) return undefined;
  return conflict(shared ? `${name} is not shared.` : `${name} is shared, so its readers must ask for that.`);
}

export function checkRoomForSubscription({ limits }: Context, { table, replica }: Topic): void {
  if (table.size < limits.maxSubscriptions) return;
  throw new CatenaError(
    "limit_reached",
    `Topic ${quote(replica.topic)} has its ${limits.maxSubscriptions} subscriptions. Delete some, or raise --max-subscriptions.`,
  );
}

function accept(topic: Topic, name: string, { creation, accepted }: Subscribe, reply: Reply): void {
  const { registry } = topic.replica;
  checkCount("starts", accepted.length, MAX_PARTS);
  topic.whenCurrent([subscriptionKey(name)], () => {
    const record = registry.subscription(name);
    if (record.creations.length > 0) registry.put(subscriptionKey(name), acceptStarts(record, creation, accepted));
    replyWhenConfirmed(topic, name, reply);
  });
}

export function subscribe(context: Context, topic: Topic, request: Subscribe, reply: Reply): void {
  const { replica } = topic;
  const { creation: id, filter, skipped, replaces, accepted } = request;
  const name = parseName("subscription", request.name);
  checkIds(id, ...replaces.slice(0, MAX_PARTS));
  if (accepted.length > 0) return accept(topic, name, request, reply);
  checkFilter(replica.topic, filter);
  checkRanges(skipped ? [skipped] : []);
  const put = (change: Partial<SubscriptionRecord>): void =>
    replica.registry.put(subscriptionKey(name), { ...absentSubscription(name), ...change });
  const create = (
    kept: { temporary: boolean; origin: string; sharing: Sharing | undefined },
    deleted: string[],
  ): void => {
    const starts = [request.fromStart ? Start.create({ id: "start" }) : topic.startNow(context.ports.newId())];
    if (skipped) replica.registry.put(acknowledgedKey(id, skipped.epoch), skipped);
    put({ creations: [{ id, filter, starts, renewals: 0, ...kept }], deleted });
  };

  topic.whenCurrent([subscriptionKey(name), ...(skipped ? [acknowledgedKey(id, skipped.epoch)] : [])], () => {
    const views = topic.table.named(name).map(({ view }) => view);
    const same = views.find((view) => selectionOf(view.filter) === selectionOf(filter));
    const error = replaces.length > 0 ? undefined : objection(views, same, filter, request.sharing !== undefined);
    if (error) return refuse(reply, error);
    if (replaces.length > 0) {
      if (same?.creations.some((each) => replaces.includes(each))) {
        create({ temporary: same.temporary, origin: same.origins[0]!, sharing: same.sharing }, same.creations);
      }
    } else if (!same) {
      if (!passes(reply, () => checkRoomForSubscription(context, topic))) return;
      const sharing = request.sharing && (resharing(DEFAULT_SHARING, request.sharing) ?? DEFAULT_SHARING);
      create({ temporary: request.temporary, origin: "", sharing }, []);
    } else {
      const sharing = same.sharing && request.sharing && resharing(same.sharing, request.sharing);
      const own = replica.registry.subscription(name).creations.filter((each) => same.creations.includes(each.id));
      if (sharing) put({ creations: own.map((each) => ({ ...each, sharing })) });
    }
    const joined = joinStarts(replica.registry.subscription(name).creations.filter((each) => each.id !== id));
    if (joined.length > 0) put({ creations: joined });
    replyWhenConfirmed(topic, name, reply);
  });
}

export function unsubscribe(topic: Topic, { name: given, creations }: Unsubscribe, reply: Reply): void {
  const name = parseName("subscription", given);
  for (const id of creations) checkIds(id);
  topic.whenCurrent([subscriptionKey(name)], () => {
    if (creations.length > 0)
      topic.replica.registry.put(subscriptionKey(name), { ...absentSubscription(name), deleted: creations });
    replyWhenConfirmed(topic, name, reply);
  });
}

export function acknowledge(topic: Topic, { name, acknowledged }: Acknowledge, reply: Reply): void {
  const { replica } = topic;
  const epochs = acknowledged.map(({ epoch }) => epoch);
  checkRanges(acknowledged);
  withSubscription(topic, name, reply, (lines) =>
    replica.run({ epochs, keys: lines.flatMap((line) => line.keysOfEpochs(epochs)) }, () => {
      // Acknowledging what has not been published would swallow it when it is.
      const early = acknowledged.find(({ epoch, ranges }) => ranges.at(-1)! > replica.log.epoch(epoch).last);
      if (early)
        return refuse(
          reply,
          new CatenaError("not_found", `The topic has no message at ${early.epoch}:${early.ranges.at(-1)}.`),
        );
      for (const line of lines) for (const ranges of acknowledged) line.acknowledge(ranges);
      replyWhenConfirmed(topic, lines[0]!.view.name, reply);
    }),
  );
}
