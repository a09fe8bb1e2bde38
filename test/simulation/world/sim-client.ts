import { ClientMachine } from "../../../services/client/core/client-machine.js";
import type { Context, Outcome } from "../../../services/client/core/context.js";
import type { Created } from "../../../services/client/core/opening.js";
import type { PublisherMachine } from "../../../services/client/core/publisher.js";
import type { ReaderMachine as Reader } from "../../../services/client/core/reader.js";
import { draftOf } from "../../../services/client/drafts.js";
import type {
  MessageOptions,
  Receipt,
  StatusEvent,
  SubscribeOptions,
  TopicSettings,
} from "../../../services/client/index.js";
import { specOf } from "../../../services/client/options.js";
import { applySettings } from "../../../services/client/topic-settings.js";
import type { CatenaError } from "../../../services/protocol/errors.js";
import type { Ports } from "../../../services/protocol/ports.js";
import { topicOf } from "../../../services/protocol/subjects.js";
import { changeTopic, DEFAULT_SETTINGS, viewTopic } from "../../../services/protocol/topic-record.js";
import { MemberState, type TopicRecord } from "../../../services/protocol/wire.js";
import type { Node } from "../../support/virtual-network.js";
import type { Secured, World } from "./world.js";

/** A call that is under way. */
export class Pending<Value> implements Outcome<Value> {
  done = false;
  value: Value | undefined;
  error: CatenaError | undefined;
  private next: ((value: Value) => void)[] = [];

  constructor(private readonly world: World) {}

  readonly resolve = (value: Value) => {
    this.done = true;
    this.value = value;
    for (const task of this.next) task(value);
  };

  readonly reject = (error: CatenaError) => {
    this.done = true;
    this.error = error;
  };

  andThen(task: (value: Value) => void) {
    if (this.done && !this.error) task(this.value!);
    else this.next.push(task);
    return this;
  }

  /** Runs the world until the call has ended. */
  wait(limitMs = 10_000): Value {
    this.world.runUntil(() => this.done, limitMs);
    if (this.error) throw this.error;
    return this.value!;
  }
}

/** A client process. Its calls never time out unless they are told to. */
export class SimClient {
  readonly machine: ClientMachine;
  readonly ports: Ports;
  readonly node: Node;
  readonly statuses: StatusEvent[] = [];

  constructor(
    readonly world: World,
    readonly name: string,
    brokers: string[],
    maxPendingBytes = 2 ** 28,
    { advertise, ...secured }: Secured & Pick<Context, "advertise"> = {},
  ) {
    const report = (status: StatusEvent) => void this.statuses.push(status);
    const make = (ports: Ports) => new ClientMachine({ ports, maxPendingBytes, report, advertise });
    ({
      machine: this.machine,
      ports: this.ports,
      node: this.node,
    } = world.host(name, brokers, { role: "client" }, make, secured));
  }

  get waits() {
    return this.statuses.flatMap((status) => (status.type === "waiting" ? [status.reason] : []));
  }

  steeringOf(topic: string) {
    return this.machine.route(topic).steering;
  }

  call<Value>(start: (outcome: Outcome<Value>) => void) {
    const pending = new Pending<Value>(this.world);
    start(pending);
    return pending;
  }

  after(delayMs: number, task: () => void) {
    this.world.schedule(this.node, delayMs, task);
  }

  publish(
    subject: string,
    data: unknown,
    options: MessageOptions & { via?: PublisherMachine; timeoutMs?: number } = {},
  ) {
    return this.call<Receipt>(({ resolve, reject }) => {
      const deadline = this.ports.clock.now() + (options.timeoutMs ?? Infinity);
      const publisher = options.via ?? this.machine.publisher(topicOf(subject));
      publisher.publish(draftOf(subject, data, options), {
        ids: options.id,
        deadline,
        settled: false,
        resolve,
        reject,
      });
    });
  }

  publisher(topic: string, name: string) {
    return this.call<PublisherMachine>((outcome) => this.machine.openPublisher(topic, name, Infinity, outcome));
  }

  subscribe(pattern: string, options: SubscribeOptions = {}) {
    const spec = specOf(pattern, options);
    return this.call<Reader>((outcome) =>
      this.machine.subscribe(spec, options.windowBytes ?? 2 ** 23, Infinity, outcome),
    );
  }

  createSubscription(pattern: string, options: SubscribeOptions, replaces?: string[]) {
    const spec = { ...specOf(pattern, options), replaces };
    return this.call<Created>((outcome) => this.machine.createSubscription(spec, Infinity, outcome));
  }

  ask(question, topic?: string) {
    const asking = {
      deadline: Infinity,
      route: topic === undefined ? undefined : this.machine.route(topic),
      creates: true,
    };
    return this.call<never>((outcome) => this.machine.requests.ask(question, asking, outcome));
  }

  lookUp(name: string): Pending<TopicRecord> {
    return this.ask({ $case: "openTopic", value: { name, create: undefined } });
  }

  createTopic(name: string, repositories: string[], given: TopicSettings = {}): Pending<TopicRecord> {
    const members = repositories.map((repository) => ({ repository, version: 1, state: MemberState.ACTIVE }));
    const create = {
      id: this.ports.newId(),
      settings: { ...applySettings(DEFAULT_SETTINGS, given), version: 1 },
      members,
      founders: [],
    };
    return this.ask({ $case: "openTopic", value: { name, create } });
  }

  changeTopic(name: string, change: (view: NonNullable<ReturnType<typeof viewTopic>>) => TopicRecord) {
    return this.call<TopicRecord>((outcome) =>
      this.lookUp(name).andThen((record) => {
        const view = viewTopic(record);
        if (!view) return outcome.resolve(record);
        this.machine.requests.ask(
          { $case: "changeTopic", value: { topic: change(view) } },
          { deadline: Infinity },
          outcome,
        );
      }),
    );
  }

  setMember(topic: string, repository: string, state: keyof typeof MemberState) {
    return this.changeTopic(topic, (view) => {
      const version = (view.members.find((member) => member.repository === repository)?.version ?? 0) + 1;
      return changeTopic(view, { member: { repository, version, state: MemberState[state] } });
    });
  }
}
