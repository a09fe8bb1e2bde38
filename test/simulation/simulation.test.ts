import { describe, expect, test } from "vitest";
import { Checker } from "../../services/cli/checker/checker.js";
import type { ControlEvent } from "../../services/protocol/ports.js";
import type { Stage } from "./nemesis.js";
import { FAULTS } from "./plan.js";
import { describeFailure, simulate } from "./simulate.js";

const SEEDS = 600;

test(`the promises hold for ${SEEDS} seeds, which reach the rare paths`, { timeout: 300_000 }, () => {
  const reached = new Set<string>();
  for (let seed = 1; seed <= SEEDS; seed++) {
    const run = simulate(seed);
    if (run.failures.length > 0) expect.fail(describeFailure(run));
    for (const what of run.stage.world.tally.keys()) reached.add(what);
    reached
      .add(`${run.plan.repositories} repositories`)
      .add(`order ${run.plan.order}`)
      .add(`${run.plan.brokers} brokers`);
  }
  const events = ["r2pNak", "p2rRetransmit", "s2rNak", "r2sRetransmit", "gossipBatches", "gossipRepair", "gossipLeave"];
  const states = ["destroyed", "repaired", "lost", "told of a loss", "second attempt", "dead-letter"];
  const shapes = ["1 repositories", "5 repositories", "3 brokers", "order total", "order none"];
  const wanted = [...events, ...states, ...shapes, ...FAULTS.map((fault) => `fault: ${fault}`)];
  expect(wanted.filter((what) => !reached.has(what))).toEqual([]);
});

// Each of these found a fault that no earlier seed had.
test.each([
  959, 3434, 4381, 8177, 13127, 26541, 30650, 68066, 83389, 85419, 87889, 92979, 68059, 12751, 19303, 87768, 29439,
])("seed %i keeps the promises", (seed) => expect(simulate(seed).failures).toEqual([]));

test("a seed gives the same run every time", () => {
  const [first, second] = [simulate(17), simulate(17)];
  expect([second.verdict, second.stage.world.tally]).toEqual([first.verdict, first.stage.world.tally]);
});

describe("the checker catches a planted fault", () => {
  const plan = {
    repositories: 3,
    members: 3,
    faults: [],
    loss: 0,
    duplication: 0,
    stragglerMs: 0,
    clientCrashes: false,
    order: "fifo",
    keepMs: undefined,
    sharers: 0,
    subscribers: 3,
    stormMs: 3000,
    minCopies: 1,
  } as const;
  const failuresWith = (sabotage: (stage: Stage) => void, changes = {}) =>
    simulate(5, { plan: { ...plan, faults: [], ...changes }, sabotage }).failures.join("\n");

  /** Lets `tamper` change what the readers of the subscribers hand to their applications. */
  const inReaders = (tamper: (take: () => unknown) => () => unknown) => (stage: Stage) => {
    const { launch } = stage.workload;
    stage.workload.launch = (name, run) =>
      launch.call(stage.workload, name, (client) => {
        const subscribe = client.subscribe.bind(client);
        client.subscribe = (...args) =>
          subscribe(...args).andThen((reader) => (reader.take = tamper(reader.take.bind(reader)) as never));
        run(client);
      });
  };
  const inEvents = (tamper: (event: ControlEvent, to: string) => boolean | void) => (stage: Stage) => {
    stage.world.drop = (event, to) => tamper(event, to) ?? false;
  };

  test("none when none is planted", () => expect(failuresWith(() => {})).toBe(""));

  test("a lost message", () => {
    const dropNotices = inEvents((event) => {
      if (event.$case === "r2sPersistent" && event.value.through % 5 === 0) event.value.notices = [];
    });
    expect(failuresWith(dropNotices)).toMatch(/^lost: s\S+ never got/m);
  });

  test("a duplicated message", () => {
    const twice = (take) => {
      const queue: unknown[] = [];
      return () => {
        const next = queue.length === 0 && take();
        if (next) queue.push(next, next);
        return queue.shift();
      };
    };
    expect(failuresWith(inReaders(twice))).toMatch(/^duplicated/m);
  });

  test("a reordered message", () => {
    const reverse = (take) => {
      const stack: unknown[] = [];
      return () => {
        for (let next; (next = take());) stack.push(next);
        return stack.pop();
      };
    };
    expect(failuresWith(inReaders(reverse))).toMatch(/^reordered/m);
  });

  test("a phantom message", () => {
    const forge = (take) => () => {
      const next = take();
      return next?.catenation === 3
        ? Object.assign(next, { record: { body: Buffer.from("nobody#1"), start: 0, end: 8 } })
        : next;
    };
    expect(failuresWith(inReaders(forge))).toMatch(/^phantom/m);
  });

  test("a failure to converge", () => {
    const starve = inEvents(
      (event, to) => to === "r3" && (event.$case === "gossipBatches" || event.$case.startsWith("p2r")),
    );
    expect(failuresWith(starve)).toMatch(/^not converged[^]*^diverged: r3 lacks/m);
  });

  test("a receipt that counts a copy too many", () => {
    expect(failuresWith(inEvents((event) => void (event.$case === "r2pAck" && event.value.copies++)))).toMatch(
      /is on 3 disks, not 4/,
    );
  });

  test("a fork in a total order", () => {
    const checker = new Checker();
    for (const name of ["s1", "s2"]) checker.subscribed(name, () => true, { guarantee: "total" });
    const [a, b] = [checker.publishing("a", "t"), checker.publishing("b", "t")];
    for (const [name, label] of [
      ["s1", a],
      ["s1", b],
      ["s2", b],
      ["s2", a],
    ] as const)
      checker.delivered(name, name, label);
    expect(checker.verdict().violations).toEqual([expect.stringMatching(/^forked/)]);
  });

  test("two members that hold one key, and a key out of order", () => {
    const unchain = (take) => {
      const rest: unknown[] = [];
      return () => {
        const job = rest.pop() ?? take();
        for (let next = rest.length === 0 && job?.next; next; next = next.next) rest.push({ ...next, next: undefined });
        return job;
      };
    };
    const failures = simulate(5, {
      plan: { ...plan, faults: [], sharers: 2, publishers: 3 },
      sabotage: inReaders(unchain),
    }).stage.oracle.problems.join("\n");
    expect(failures).toMatch(/both held key[^]*overtaken within its key/);
  });
});
