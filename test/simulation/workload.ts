import type { Label } from "../../services/cli/checker/checker.js";
import type { PublisherMachine } from "../../services/client/core/publisher.js";
import { CatenaError } from "../../services/protocol/errors.js";
import { matcherOf } from "../../services/protocol/subjects.js";
import { labelOf, type Oracle, payloadOf, TOPIC } from "./oracle.js";
import { forgetsMembers, type Plan } from "./plan.js";
import { type Pending, SimClient } from "./world/sim-client.js";
import type { World } from "./world/world.js";

const SUBJECTS = ["eu/created", "eu/paid", "us/created"].map((rest) => `${TOPIC}/${rest}`);
const PATTERNS = ["*", "*", "eu/*", "+/created"].map((rest) => `${TOPIC}/${rest}`);

/** The applications: publishers and subscribers that work, crash and come back. */
export class Workload {
  publishing = true;
  readonly clients = new Map<string, SimClient>();
  /** Subscriptions of everything, for which any silent gap shows. */
  readonly unfiltered = new Set<string>();
  private readonly calls = new Map<SimClient, Pending<unknown>[]>();
  private readonly restarts = new Map<string, () => void>();
  private runs = 0;

  constructor(
    private readonly world: World,
    private readonly plan: Plan,
    private readonly oracle: Oracle,
    private readonly brokers: string[],
  ) {}

  start() {
    const { world, plan } = this;
    for (let n = 1; n <= plan.subscribers; n++) {
      const [pattern, durable] = [world.pick(PATTERNS), world.chance(0.8)];
      this.launch(`s${n}`, (client) =>
        client.after(world.pick([1, 1, 1000]), () => this.subscriber(client, pattern, durable)),
      );
    }
    for (let n = 1; n <= plan.publishers; n++) {
      const named = world.chance(0.3);
      this.launch(`p${n}`, (client) => {
        if (named)
          this.track(client, client.publisher(TOPIC, client.name)).andThen((via) => this.publisher(client, via));
        else this.publisher(client, undefined);
      });
    }
  }

  crashOne() {
    this.restarts.get(this.world.pick([...this.restarts.keys()]))!();
  }

  /** Every call of a living client has ended. */
  get settled() {
    return [...this.clients.values()].every((client) => (this.calls.get(client) ?? []).every(({ done }) => done));
  }

  /** A reader that starts anew may get confirmed messages again only if it can meet a member that missed them. */
  get confirmsForGood() {
    const { faults, repositories, minCopies, order, loss, stragglerMs } = this.plan;
    if (faults.some((fault) => ["wipe", "restore", "membership"].includes(fault))) return false;
    if (repositories === 1 || minCopies === "majority" || order === "total") return true;
    return loss + stragglerMs === 0 && faults.every((fault) => fault === "jumpClock" || fault === "corrupt");
  }

  private get leastCopies() {
    const { faults, members, minCopies, order } = this.plan;
    const majority = minCopies === "majority" || order === "total";
    return majority && !faults.includes("membership") ? Math.floor(members / 2) + 1 : 1;
  }

  launch(name: string, run: (client: SimClient) => void) {
    const restart = () => {
      const client = new SimClient(this.world, name, this.brokers);
      this.clients.set(name, client);
      run(client);
    };
    this.restarts.set(name, restart);
    restart();
  }

  track<Value>(client: SimClient, call: Pending<Value>) {
    if (!this.calls.get(client)?.push(call as Pending<unknown>)) this.calls.set(client, [call as Pending<unknown>]);
    return call;
  }

  private publisher(client: SimClient, via: PublisherMachine | undefined) {
    const { world, oracle } = this;
    const run = `${client.name}.${++this.runs}`;
    const send = (from: SimClient, label: Label, subject: string, options: { id?: string; via?: PublisherMachine }) =>
      this.track(from, from.publish(subject, payloadOf(label), { ...options, key: `k${label.index % 4}` })).andThen(
        (receipt) => oracle.onReceipt(label, receipt, this.leastCopies),
      );
    const burst = () => {
      if (!this.publishing || via?.ended) return;
      for (let count = world.pick([1, 1, 2, 6]); count > 0; count--) {
        const subject = world.pick(SUBJECTS);
        send(client, oracle.checker.publishing(run, subject), subject, { via });
      }
      const other = this.clients.get(`p${world.between(1, this.plan.publishers)}`);
      if (world.chance(0.1) && other && !world.isFrozen(other.name)) {
        const id = `id${++this.runs}`;
        const label = oracle.checker.publishing(id, SUBJECTS[0]);
        for (const from of [client, other]) send(from, label, SUBJECTS[0], { id });
      }
      client.after(world.pick([5, 60, 200, 400]), burst);
    };
    burst();
  }

  private subscriber(client: SimClient, pattern: string, durable: boolean) {
    const { world, oracle, plan } = this;
    const { checker } = oracle;
    const run = `${client.name}.${++this.runs}`;
    const name = durable ? client.name : run;
    const options = { name: durable ? name : undefined, windowBytes: world.pick([4096, 2 ** 20]) };
    const slowestMs = world.pick([0, 0, 40]);

    this.track(client, client.subscribe(pattern, options)).andThen((reader) => {
      checker.subscribed(name, matcherOf(pattern), { guarantee: plan.order });
      oracle.onSubscribed(reader.route.view!.creations);
      if (pattern === PATTERNS[0]) this.unfiltered.add(name);
      if (!durable) this.endWith(client, name);
      const acknowledge = (delivery, label: Label) => {
        reader.acknowledge(delivery);
        if (!durable || !this.confirmsForGood || !world.chance(0.3)) return;
        this.track(
          client,
          client.call((outcome) => reader.confirm(Infinity, outcome)),
        ).andThen(() => checker.confirmed(name, label));
      };
      reader.onAvailable = () => {
        for (let next; (next = reader.take());) {
          if (next instanceof CatenaError) {
            world.count("told of a loss");
            oracle.onLoss(name, next, forgetsMembers(plan, world));
            continue;
          }
          const [delivery, label] = [next, labelOf(next.record)];
          checker.delivered(name, run, label);
          oracle.onDelivery(name, delivery.epoch, delivery.catenation);
          if (slowestMs === 0) acknowledge(delivery, label);
          else client.after(world.between(1, slowestMs), () => acknowledge(delivery, label));
        }
        if (!reader.ended) return;
        // Its predecessor's clock was ahead, and a partition hid that one's claim. The application subscribes again.
        if (reader.ended.code === "taken_over" && plan.faults.includes("jumpClock")) {
          client.after(1, () => this.subscriber(client, pattern, durable));
        } else oracle.problems.push(`${run} ended: ${reader.ended.message}`);
      };
      reader.onAvailable();
    });
  }

  private endWith(client: SimClient, subscription: string) {
    const restart = this.restarts.get(client.name)!;
    this.restarts.set(client.name, () => {
      this.oracle.checker.unsubscribed(subscription);
      this.restarts.set(client.name, restart);
      restart();
    });
  }
}
