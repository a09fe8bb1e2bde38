import { CatenaError, errorFromFailure, quote } from "../../protocol/errors.js";
import { nextGeneration } from "../../protocol/merging.js";
import { type ControlEvent, type Incoming, type Machine, repositoryOf } from "../../protocol/ports.js";
import { owns } from "../../protocol/principals.js";
import { topicOf } from "../../protocol/subjects.js";
import { S2RAck } from "../../protocol/wire.js";
import { BestEffortReader } from "./best-effort-reader.js";
import { type Context, type Outcome, sendTo } from "./context.js";
import { MemberMachine } from "./member.js";
import { announceStarts, type Created, createSubscription, findView, type SubscriptionSpec } from "./opening.js";
import { PublisherMachine } from "./publisher.js";
import { ReaderMachine } from "./reader.js";
import type { Reading } from "./reading.js";
import { RepositoryWatch } from "./repository-watch.js";
import { type AnswerTo, Requests } from "./requests.js";
import { Route } from "./route.js";

type LiveReader = ReaderMachine | BestEffortReader;
type StreamEvent = Extract<
  ControlEvent,
  { $case: "r2sPersistent" | "r2sRectify" | "r2sRetransmit" | "r2sSync" | "r2sMissed" }
>;

/** A client's state machine: its routes, publishers, readers and requests. Deadlines are on `ports.clock`. */
export class ClientMachine implements Machine {
  readonly requests: Requests;
  readonly #watch: RepositoryWatch;
  readonly #routes = new Map<string, Route>();
  readonly #anonymous = new Map<string, PublisherMachine>();
  /** By epoch, and by reader id. */
  readonly #publishers = new Map<string, PublisherMachine>();
  readonly #readers = new Map<string, Reading>();
  readonly #readersByTopic = new Map<string, Set<LiveReader>>();

  constructor(private readonly context: Context) {
    this.#watch = new RepositoryWatch(context);
    this.requests = new Requests(context, this.#watch);
  }

  get publishers(): PublisherMachine[] {
    return [...this.#publishers.values()];
  }

  route(topic: string): Route {
    let route = this.#routes.get(topic);
    if (!route) this.#routes.set(topic, (route = new Route(this.context, this.#watch, this.requests, topic)));
    return route;
  }

  /** The client's own publisher on a topic. */
  publisher(topic: string): PublisherMachine {
    let publisher = this.#anonymous.get(topic);
    if (!publisher || publisher.ended) {
      publisher = this.#addPublisher(new PublisherMachine(this.context, this.route(topic)));
      this.#anonymous.set(topic, publisher);
    }
    return publisher;
  }

  /** Section 3.11. */
  openPublisher(topic: string, name: string, deadline: number, outcome: Outcome<PublisherMachine>): void {
    const { ports } = this.context;
    const id = ports.newId();
    const ask = (
      generation: number,
      resolve: (answer: AnswerTo<{ $case: "p2rRecovery"; value: never }>) => void,
    ): void =>
      void this.requests.ask(
        { $case: "p2rRecovery", value: { publisher: name, epoch: id, generation } },
        { route: this.route(topic), creates: true, deadline },
        { resolve, reject: (error) => outcome.reject(error) },
      );
    ask(0, (latest) => {
      const generation = nextGeneration({ generation: latest.generation, id: "" }, ports.clock.wallMs());
      ask(generation, ({ predecessor, catenation }) => {
        const epoch = { id, publisher: name, generation, predecessor, base: catenation };
        outcome.resolve(this.#addPublisher(new PublisherMachine(this.context, this.route(topic), epoch)));
      });
    });
  }

  createSubscription(spec: SubscriptionSpec, deadline: number, outcome: Outcome<Created>): void {
    const route = this.route(topicOf(spec.filter.pattern));
    createSubscription(this.context, this.requests, route, spec, deadline, {
      resolve: (created) => announceStarts(this.requests, route, created, deadline, outcome),
      reject: (error) => outcome.reject(error),
    });
  }

  subscribe(spec: SubscriptionSpec, windowBytes: number, deadline: number, outcome: Outcome<Reading>): void {
    this.#subscribe(spec, windowBytes, deadline, {
      resolve: (reader) => outcome.resolve(reader),
      // A predecessor's claim can be stored after we have read the record, and outrank ours if its clock is ahead.
      reject: (error) =>
        error.code === "taken_over" ? this.#subscribe(spec, windowBytes, deadline, outcome) : outcome.reject(error),
    });
  }

  #subscribe(spec: SubscriptionSpec, windowBytes: number, deadline: number, outcome: Outcome<Reading>): void {
    const route = this.route(topicOf(spec.filter.pattern));
    const opening: Outcome<Created> = {
      resolve: (created) => this.#open(route, created, windowBytes, deadline, outcome),
      reject: (error) => {
        if (!route.bestEffort || spec.name !== undefined || spec.fromStart) return outcome.reject(error);
        const view = {
          name: "",
          creations: [],
          origins: [],
          filter: spec.filter,
          starts: [],
          temporary: true,
          sharing: undefined,
          signature: "",
        };
        this.#start(new BestEffortReader(this.context, route, view, windowBytes), deadline, outcome);
      },
    };
    // A sole reader's first event carries the record, with the starts that it accepts, and that saves a round trip.
    if (spec.sharing) this.createSubscription(spec, deadline, opening);
    else createSubscription(this.context, this.requests, route, spec, deadline, opening);
  }

  /** Opens a reader on what a seek has put in the place of an ended reader's subscription. */
  follow({ route: own, view: old }: Reading, windowBytes: number, outcome: Outcome<Reading>): void {
    const route = this.route(own.name);
    if (own.view) route.learn(own.view.record);
    this.requests.ask(
      { $case: "unsubscribe", value: { name: old.name, creations: [] } },
      { route, deadline: Infinity },
      {
        resolve: (record) => {
          const view = findView(record, old);
          if (view) this.#open(route, { record, view }, windowBytes, Infinity, outcome);
          else outcome.reject(new CatenaError("deleted", `The subscription ${quote(old.name)} has been deleted.`));
        },
        reject: (error) => outcome.reject(error),
      },
    );
  }

  #open(
    route: Route,
    { record, view }: Created,
    windowBytes: number,
    deadline: number,
    outcome: Outcome<Reading>,
  ): void {
    const { context } = this;
    const reader = view.sharing
      ? new MemberMachine(context, route, record, view)
      : new ReaderMachine(context, route, record, view, windowBytes);
    this.#start(reader, deadline, outcome);
  }

  #start(reader: LiveReader | MemberMachine, deadline: number, outcome: Outcome<Reading>): void {
    const topic = reader.route.name;
    this.#readers.set(reader.id, reader);
    if (!(reader instanceof MemberMachine))
      this.#readersByTopic.set(topic, (this.#readersByTopic.get(topic) ?? new Set<LiveReader>()).add(reader));
    reader.start(deadline, { resolve: () => outcome.resolve(reader), reject: (error) => outcome.reject(error) });
  }

  /** Ends everything that is still under way. */
  close(error: CatenaError): void {
    for (const party of [...this.#publishers.values(), ...this.#readers.values()]) party.end(error);
    this.requests.failAll(error);
  }

  receive({ from, event, bodies, topic }: Incoming): void {
    const repository = repositoryOf(from);
    if (repository !== undefined) return this.#fromRepository(repository, event, bodies);
    if (event.$case !== "p2rOrder" || event.value.content?.$case !== "batch" || !bodies[0]) return;
    // In a secured cluster the broker has checked the envelope, and only we can check that the event agrees with it.
    if (
      this.context.advertise &&
      (topic !== event.value.topic?.name || !owns(from, event.value.content.value.epoch?.id ?? ""))
    )
      return;
    for (const reader of this.#readersByTopic.get(event.value.topic?.name ?? "") ?? []) {
      reader.onLiveBatch(event.value.content.value, bodies[0]);
    }
  }

  tick(): void {
    this.requests.tick();
    for (const [epoch, publisher] of this.#publishers) {
      if (publisher.ended) this.#publishers.delete(epoch);
      else publisher.tick();
    }
    for (const reader of this.#readers.values()) {
      if (reader.ended) this.#removeReader(reader);
      else reader.tick();
    }
    for (const route of this.#routes.values()) {
      route.tick();
      if (route.unused) this.#routes.delete(route.name);
    }
  }

  #fromRepository(repository: string, event: ControlEvent, bodies: Uint8Array[]): void {
    switch (event.$case) {
      case "r2pAck":
        this.#watch.heard(repository);
        return this.#publishers.get(event.value.epoch)?.onAck(event.value);
      case "r2pNak":
        return this.#publishers.get(event.value.epoch)?.onNak(event.value);
      case "r2sPersistent":
      case "r2sRectify":
      case "r2sRetransmit":
      case "r2sSync":
      case "r2sMissed":
        return this.#onStream(repository, event, bodies);
      case "r2sWork": {
        const member = this.#readers.get(event.value.member);
        return member instanceof MemberMachine ? member.onWork(repository, event.value, bodies[0]) : undefined;
      }
      case "r2cProbe":
        this.#watch.heard(repository, event.value);
        for (const route of this.#routes.values()) route.onProbe(repository, event.value.session, event.value.problem);
        return;
      case "r2cSteering":
        return this.#routes.get(event.value.topic?.name ?? "")?.onSteering(repository, event.value);
      case "r2cWait":
        return this.#party(event.value.party)?.route.noteWait(event.value.reason);
      case "r2cRefusal": {
        const { party, failure } = event.value;
        if (party.startsWith("t/")) return this.#routes.get(party.slice(2))?.refuse(errorFromFailure(failure));
        return this.#party(party)?.end(errorFromFailure(failure));
      }
      case "response":
        return this.requests.onResponse(repository, event.value);
      default:
    }
  }

  #onStream(repository: string, event: StreamEvent, bodies: Uint8Array[]): void {
    const { stream } = event.value;
    const reader = this.#readers.get(stream?.reader ?? "");
    if (!(reader instanceof ReaderMachine) || reader.ended || !reader.owns(stream)) {
      // A stream that we have left would otherwise be kept for as long as we probe its repository.
      if (event.$case !== "r2sSync" || !event.value.wantsReply) return;
      return sendTo(this.context, repository, { $case: "s2rAck", value: S2RAck.create({ stream, closing: true }) });
    }
    if (event.$case === "r2sPersistent") reader.onPersistent(event.value, bodies);
    else if (event.$case === "r2sRectify") reader.onRectify(event.value);
    else if (event.$case === "r2sRetransmit") reader.onRetransmit(event.value, bodies);
    else if (event.$case === "r2sMissed") reader.onMissed(event.value);
    else reader.onSync(event.value);
  }

  #party(id: string): PublisherMachine | Reading | undefined {
    return this.#publishers.get(id) ?? this.#readers.get(id);
  }

  #addPublisher(publisher: PublisherMachine): PublisherMachine {
    this.#publishers.set(publisher.epoch.id, publisher);
    publisher.onEpoch = (previous) => {
      this.#publishers.delete(previous);
      this.#publishers.set(publisher.epoch.id, publisher);
    };
    return publisher;
  }

  #removeReader(reader: Reading): void {
    const readers = this.#readersByTopic.get(reader.route.name);
    this.#readers.delete(reader.id);
    if (readers?.delete(reader as LiveReader) && readers.size === 0) this.#readersByTopic.delete(reader.route.name);
  }
}
