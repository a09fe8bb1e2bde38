import { isDeepStrictEqual } from "node:util";
import { checkCallerId, parseMessageId } from "../protocol/batch-header.js";
import { CatenaError, quote } from "../protocol/errors.js";
import { LIMITS } from "../protocol/limits.js";
import { compareText } from "../protocol/merging.js";
import { MessageSet } from "../protocol/message-set.js";
import { parseName, topicOf } from "../protocol/subjects.js";
import { viewSubscriptions } from "../protocol/subscription-record.js";
import { changeTopic, DEFAULT_SETTINGS, type TopicView } from "../protocol/topic-record.js";
import { MemberState } from "../protocol/wire.js";
import type {
  Admin,
  BrokerInfo,
  ClusterStatus,
  DeadLetterChoice,
  DeadLetterPage,
  MessageInfo,
  RepositoryInfo,
  StoredMessage,
  SubscriptionInfo,
  TopicInfo,
  TopicSettings,
} from "./admin-types.js";
import { type ClusterAccess, exists, topicsIn } from "./cluster-access.js";
import { storesNothing } from "./core/requests.js";
import { DeadLetters, describeSample, limitOf } from "./dead-letters.js";
import { checkOptions, flagOf, invalid, specOf, startOf, SUBSCRIPTION_OPTIONS } from "./options.js";
import { describeSubscription } from "./reports.js";
import { ClusterRights } from "./rights-admin.js";
import type { Session } from "./session.js";
import { after } from "./timers.js";
import { applySettings, SETTING_NAMES } from "./topic-settings.js";
import type { StartingPoint, SubscriptionOptions } from "./types.js";
import { isoTime } from "./wire-time.js";

/** A new topic's members greet each other within moments. It is described once they have, or after this long. */
const SETTLE = { tries: 20, everyMs: 25 };

const conflict = (message: string): CatenaError => new CatenaError("conflict", message);

function checkCopies(topic: string, minCopies: number, members: number): void {
  if (minCopies <= members) return;
  throw conflict(
    `Topic ${quote(topic)} would need ${minCopies} copies from ${members} repositories. Add some, or lower minCopies.`,
  );
}

export class ClusterAdmin extends ClusterRights implements Admin {
  readonly #session: Session;
  readonly #cluster: ClusterAccess;

  constructor(session: Session, cluster: ClusterAccess, name: string) {
    super(cluster, name);
    this.#session = session;
    this.#cluster = cluster;
  }

  async status(): Promise<ClusterStatus> {
    const reports = await this.#cluster.reports();
    const topics = topicsIn(reports);
    return {
      brokers: await this.brokers(),
      repositories: reports.describeRepositories(this.#cluster.directory(), topics),
      topics: topics.map((view) => reports.describeTopic(view)),
    };
  }

  brokers(): Promise<BrokerInfo[]> {
    const { brokers } = this.#cluster.directory();
    if (this.#session.closed) return Promise.reject(this.#session.closed);
    const copies = brokers.map(({ name, site, url, peers, clients }) => ({
      name,
      site,
      url,
      peers: [...peers],
      clients,
    }));
    return Promise.resolve(copies.sort((a, b) => compareText(a.name, b.name)));
  }

  async repositories(): Promise<RepositoryInfo[]> {
    return (await this.status()).repositories;
  }

  async topics(): Promise<TopicInfo[]> {
    const { topics, repositories } = await this.status();
    if (repositories.some(({ state }) => state === "ready" || state === "recovering")) return topics;
    throw new CatenaError("unavailable", `The topics cannot be listed: ${this.#session.machine.requests.explain()}.`);
  }

  async topic(name: string): Promise<TopicInfo> {
    return this.#describe(await this.#cluster.require(name));
  }

  async createTopic(name: string, options: TopicSettings & { repositories?: string[] } = {}): Promise<TopicInfo> {
    checkOptions("A topic's options", options, [...SETTING_NAMES, "repositories"]);
    // Above the version of a topic that a first publish creates meanwhile.
    const settings = { ...applySettings(DEFAULT_SETTINGS, options), version: 1 };
    const { repositories } = options;
    if (repositories !== undefined && (!Array.isArray(repositories) || repositories.length === 0)) {
      throw invalid("repositories must be a list of at least one name.");
    }
    if (settings.bestEffort && repositories)
      throw invalid("A best-effort topic stores nothing, so it has no repositories.");
    const names = [...new Set(repositories?.map((each) => parseName("repository", each)))].sort(compareText);
    let view = await this.#cluster.find(name);
    if (!view) {
      for (const each of names) this.#checkConnected(each);
      if (settings.minCopies > 1)
        checkCopies(name, settings.minCopies, names.length || this.#cluster.directory().repositories.length);
      const members = names.map((repository) => ({ repository, version: 1, state: MemberState.ACTIVE }));
      view = exists(
        name,
        await this.#cluster.find(name, { id: this.#session.newId(), settings, members, founders: [] }),
      );
    }
    const sameMembers = names.length === 0 || isDeepStrictEqual(names, view.active);
    const wanted = applySettings(view.settings, options);
    refuseOtherKind(name, view.settings, wanted);
    if (!sameMembers || !isDeepStrictEqual(wanted, view.settings)) {
      throw conflict(`Topic ${quote(name)} exists with other settings or repositories. Update it instead.`);
    }
    let info = await this.#describe(view);
    for (
      let tries = 0;
      tries < SETTLE.tries && info.repositories.some(({ state }) => state === "recovering");
      tries++
    ) {
      await new Promise<void>((resolve) => after(SETTLE.everyMs, resolve));
      info = await this.#describe(view);
    }
    return info;
  }

  async updateTopic(name: string, given: TopicSettings): Promise<TopicInfo> {
    checkOptions("A topic's settings", given ?? null, SETTING_NAMES);
    const view = await this.#cluster.require(name);
    const settings = { ...applySettings(view.settings, given), version: view.settings.version + 1 };
    refuseOtherKind(name, view.settings, settings);
    if (settings.minCopies > 1) checkCopies(name, settings.minCopies, view.active.length);
    return this.#describe(exists(name, await this.#cluster.change(changeTopic(view, { settings }))));
  }

  async deleteTopic(name: string): Promise<boolean> {
    const view = await this.#cluster.find(name);
    if (view) await this.#cluster.change({ ...view.record, creations: [], deleted: view.creations });
    return view !== undefined;
  }

  async addRepository(topic: string, repository: string): Promise<TopicInfo> {
    const name = parseName("repository", repository);
    const view = await this.#cluster.require(topic);
    if (view.settings.bestEffort) throw storesNothing(view.record.name);
    if (view.active.includes(name)) return this.#describe(view);
    this.#checkConnected(name);
    return this.#setMember(view, name, MemberState.ACTIVE);
  }

  async removeRepository(topic: string, repository: string, options?: { lost?: boolean }): Promise<TopicInfo> {
    checkOptions("The options of removeRepository", options, ["lost"]);
    const lost = flagOf("lost", options?.lost);
    const name = parseName("repository", repository);
    const view = await this.#cluster.require(topic);
    if (!view.members.some((member) => member.repository === name)) {
      const message = `${quote(name)} is not a repository of topic ${quote(topic)}, which is on ${view.bundle.join(", ")}.`;
      throw new CatenaError("not_found", message);
    }
    if (!(lost ? view.bundle : view.active).includes(name)) return this.#describe(view);
    if (!lost && view.active.length > 1) checkCopies(topic, view.settings.minCopies, view.active.length - 1);
    return this.#setMember(view, name, lost ? MemberState.REMOVED : MemberState.LEAVING);
  }

  async subscriptions(topic?: string): Promise<SubscriptionInfo[]> {
    if (topic !== undefined) return this.#subscriptionsOf(await this.#cluster.require(topic), "");
    const subscribed = (await this.topics()).filter(({ subscriptions }) => subscriptions > 0);
    const views = await Promise.all(subscribed.map(({ name }) => this.#cluster.find(name)));
    const unlessForbidden = (error: CatenaError): never[] => {
      if (error.code !== "forbidden") throw error;
      return [];
    };
    const lists = views.flatMap((view) => (view ? [this.#subscriptionsOf(view, "").catch(unlessForbidden)] : []));
    return (await Promise.all(lists)).flat();
  }

  async subscription(topic: string, name: string): Promise<SubscriptionInfo> {
    const parsed = parseName("subscription", name);
    const [info] = await this.#subscriptionsOf(await this.#cluster.require(topic), parsed);
    if (info) return info;
    throw new CatenaError("not_found", `Topic ${quote(topic)} has no subscription ${quote(name)}.`);
  }

  async createSubscription(
    pattern: string,
    options: SubscriptionOptions & { name: string; owner?: string },
  ): Promise<SubscriptionInfo> {
    checkOptions("A subscription's options", options ?? null, [...SUBSCRIPTION_OPTIONS, "owner"]);
    const name = parseName("subscription", options.name);
    const owner = options.owner === undefined ? undefined : parseName("client", options.owner);
    if (owner !== undefined && !this.secured)
      throw conflict('This cluster is open, so it has no owners. See "catena auth init".');
    const spec = { ...specOf(pattern, options), owner };
    this.#session.checkOpen();
    await this.#session.call(undefined, (deadline, outcome) =>
      this.#session.machine.createSubscription(spec, deadline, outcome),
    );
    return this.subscription(topicOf(spec.filter.pattern), name);
  }

  async deleteSubscription(topic: string, given: string): Promise<boolean> {
    const name = parseName("subscription", given);
    const view = await this.#cluster.find(topic);
    if (!view || view.settings.bestEffort) return false;
    // Looked up first, so that a request that arrives late cannot delete a later subscription of the same name.
    const record = await this.#cluster.askBundle(view, { $case: "unsubscribe", value: { name, creations: [] } });
    const creations = record.creations.map(({ id }) => id);
    if (creations.length > 0) await this.#cluster.askBundle(view, { $case: "unsubscribe", value: { name, creations } });
    return creations.length > 0;
  }

  async seek(topic: string, given: string, to: StartingPoint): Promise<SubscriptionInfo> {
    const name = parseName("subscription", given);
    const { sinceMs, ...start } = startOf(to ?? null);
    const view = await this.#cluster.require(topic);
    const record = await this.#cluster.askBundle(view, { $case: "unsubscribe", value: { name, creations: [] } });
    for (const { filter, sharing, creations: replaces } of viewSubscriptions(record)) {
      const spec = { name, filter: { ...filter, sinceMs }, ...start, sharing, expires: false, replaces };
      this.#session.machine.route(view.record.name).learn(view.record);
      await this.#session.call(undefined, (deadline, outcome) =>
        this.#session.machine.createSubscription(spec, deadline, outcome),
      );
    }
    return this.subscription(topic, name);
  }

  async ack(topic: string, name: string, positions: string[]): Promise<void> {
    if (!Array.isArray(positions) || positions.length > LIMITS.batchMessages)
      throw invalid(`positions must be a list of at most ${LIMITS.batchMessages}.`);
    const acknowledged = new MessageSet();
    for (const position of positions) {
      const parsed = typeof position === "string" ? parseMessageId(position) : undefined;
      if (!parsed?.catenation)
        throw invalid(`${quote(String(position))} is not a message's position, which reads EPOCH:CATENATION.`);
      acknowledged.add(parsed.epoch, parsed.catenation);
    }
    const value = { name: parseName("subscription", name), acknowledged: acknowledged.list };
    await this.#cluster.askBundle(await this.#cluster.require(topic), { $case: "acknowledge", value });
  }

  async deadLetters(
    topic: string,
    name: string,
    options?: { limit?: number; after?: string },
  ): Promise<DeadLetterPage> {
    return (await this.#deadLettersOf(topic, name)).list(options);
  }

  async redriveDeadLetters(topic: string, name: string, choice?: DeadLetterChoice): Promise<number> {
    return (await this.#deadLettersOf(topic, name)).resolve(true, choice);
  }

  async purgeDeadLetters(topic: string, name: string, choice: DeadLetterChoice): Promise<number> {
    return (await this.#deadLettersOf(topic, name)).resolve(false, choice);
  }

  async messages(topic: string, options?: { limit?: number }): Promise<StoredMessage[]> {
    checkOptions("The options of messages", options, ["limit"]);
    const question = { $case: "browse", value: { limit: limitOf(options?.limit, 50) } } as const;
    const view = await this.#cluster.require(topic);
    return view.settings.bestEffort ? [] : (await this.#cluster.askBundle(view, question)).samples.map(describeSample);
  }

  async message(topic: string, id: string): Promise<MessageInfo> {
    const question = { $case: "traceMessage", value: { id: checkCallerId(id) } } as const;
    const view = await this.#cluster.require(topic);
    const { subject, publishedAtMs, repositories, lacking } = await this.#cluster.askBundle(view, question);
    const publishedAt = isoTime(publishedAtMs);
    return { topic: view.record.name, id, subject, publishedAt, repositories, lacking: lacking.sort(compareText) };
  }

  async #deadLettersOf(topic: string, name: string): Promise<DeadLetters> {
    const parsed = parseName("subscription", name);
    return new DeadLetters(this.#cluster, await this.#cluster.require(topic), parsed);
  }

  async #describe(view: TopicView): Promise<TopicInfo> {
    return (await this.#cluster.reports(view)).describeTopic(view);
  }

  async #subscriptionsOf(view: TopicView, name: string): Promise<SubscriptionInfo[]> {
    if (view.settings.bestEffort) return [];
    const { subscriptions } = await this.#cluster.askBundle(view, { $case: "listSubscriptions", value: { name } });
    return subscriptions
      .map((each) => describeSubscription(view.record.name, each))
      .sort((a, b) => compareText(a.name, b.name));
  }

  async #setMember(view: TopicView, repository: string, state: MemberState): Promise<TopicInfo> {
    const version = (view.members.find((member) => member.repository === repository)?.version ?? 0) + 1;
    const changed = await this.#cluster.change(changeTopic(view, { member: { repository, version, state } }));
    return this.#describe(exists(view.record.name, changed));
  }

  #checkConnected(name: string): void {
    const connected = this.#cluster.directory().repositories.map((each) => each.name);
    if (connected.includes(name)) return;
    const message = `No repository ${quote(name)} is connected (these are: ${connected.join(", ") || "none"}). Start it first.`;
    throw new CatenaError("not_found", message);
  }
}

function refuseOtherKind(name: string, present: TopicView["settings"], wanted: TopicView["settings"]): void {
  if (wanted.order === present.order && wanted.bestEffort === present.bestEffort) return;
  throw conflict(`The order of topic ${quote(name)}, and whether it is best-effort, are fixed. Create another topic.`);
}
