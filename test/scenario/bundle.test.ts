import { describe, expect, test } from "vitest";
import { viewTopic } from "../../services/protocol/topic-record.js";
import { Application, numbers, Stage } from "./stage.js";

const bundleAt = (repository) => viewTopic(repository.machine.report("t").topics[0])?.bundle;

describe("steering and gossip (sections 4.1 to 4.7)", () => {
  test("the nearest repository steers, and the others stay passive", () => {
    const stage = new Stage(3);
    const answering = new Set<string>();
    stage.watch((event, _to, from) => /^r2[ps]/.test(event.$case) && answering.add(from));
    const [app, publisher] = [stage.subscribe({ name: "s", near: "C" }), stage.client("C")];
    expect(stage.publish(publisher, ["1"])[0].copies).toBe(3);
    app.until(1);
    expect([...answering]).toEqual(["r/C"]);
  });

  test("a member that missed a batch fetches it before the publisher is acknowledged", () => {
    const stage = new Stage(3);
    const publisher = stage.client();
    stage.lose("p2rOrder", 1, "C");
    expect(stage.publish(publisher, ["1"])[0].copies).toBe(3);
    expect([stage.world.counted("gossipBatches"), stage.world.counted("p2rRetransmit")]).toEqual([1, 0]);
  });

  test("sync gossip tells a member that was away which of its batches lie before a subscription's start", () => {
    const stage = new Stage(2);
    const [A, B] = stage.repositories;
    const publisher = stage.client();
    stage.publish(publisher, ["first"]);
    stage.lose("gossipAck", Infinity, "A");
    const receipt = publisher.publish("t/x", "before");
    stage.world.runUntil(() => B.log("t").length === 2);
    B.crash();
    receipt.wait();
    A.start();
    stage.subscribe();
    B.start();
    stage.heal();
    stage.world.run(2000);
    expect(stage.report(B).subscriptions).toMatchObject([{ lag: 0 }]);
  });

  test("receipts count copies, and the status counts what is under-copied", () => {
    const stage = new Stage(3);
    const [[A, B, C], publisher] = [stage.repositories, stage.client()];
    C.crash();
    expect(stage.publish(publisher, ["1"])[0].copies).toBe(2);
    B.crash();
    expect(stage.publish(publisher, ["2"])[0].copies).toBe(1);
    expect(stage.report(A).underCopied).toBe(2);
    B.start();
    C.start();
    stage.settle();
    expect(stage.report(A).underCopied).toBe(0);
  });

  test("with minCopies, publishing waits for enough members and says for whom", () => {
    const stage = new Stage(3, { minCopies: "majority" });
    const [[, B, C], app, publisher] = [stage.repositories, stage.subscribe(), stage.client()];
    B.crash();
    C.crash();
    const receipt = publisher.publish("t/x", "1");
    stage.world.run(4000);
    expect([receipt.done, app.got]).toEqual([false, []]);
    expect(publisher.waits).toEqual([expect.stringMatching(/needs 2 copies.*B, C/)]);
    B.start();
    expect([receipt.wait().copies, app.until(1)]).toEqual([2, ["1"]]);
  });

  test.each([3, 5])("with %i repositories, any one survivor has everything and repeats nothing", (count) => {
    for (let survivor = 0; survivor < count; survivor++) {
      const stage = new Stage(count);
      const [app, publisher] = [stage.subscribe({ name: "s", windowBytes: 1 }), stage.client()];
      app.paused = true;
      stage.publish(publisher, numbers(1, 20), { bytes: 2000 });
      app.read(2);
      stage.world.kill(publisher.name);
      for (const each of stage.repositories) if (each !== stage.repositories[survivor]) each.wipe();
      stage.publish(stage.client(), ["21"]);
      app.paused = false;
      app.read();
      expect([app.until(21), app.errors]).toEqual([numbers(1, 21), []]);
    }
  });
});

describe("recovery, addition and removal (sections 4.8 to 4.10)", () => {
  test("catching up costs what is missing, not the history", () => {
    const stage = new Stage(2);
    const [[, B], publisher] = [stage.repositories, stage.client()];
    stage.publish(publisher, numbers(1, 500));
    stage.world.run(3000);
    B.crash();
    stage.publish(publisher, numbers(501, 505));
    let listed = 0;
    stage.watch((event) => event.$case === "gossipAck" && (listed += event.value.entries.length));
    B.start();
    stage.settle();
    expect(stage.report(B).messages).toBe(505);
    expect(listed).toBeLessThanOrEqual(15);
  });

  /** B has missed eight fetches' worth. Each event that `isSlow` takes `slowMs`, after the one before. Counts them. */
  function catchUpSlowly(isSlow, slowMs) {
    const stage = new Stage(2);
    const { world, repositories } = stage;
    const B = repositories[1];
    B.crash();
    stage.subscribe().paused = true;
    stage.publish(stage.client(), numbers(1, 64), { bytes: 512 * 1024 });
    B.start();
    const queue = [];
    let slow = 0;
    for (const { machine } of repositories) {
      const receive = machine.receive.bind(machine);
      machine.receive = (incoming) => {
        if (incoming.event.value.scope?.topic !== "t" || !isSlow(incoming.event)) return receive(incoming);
        slow++;
        queue.push({ pass: () => receive(incoming), at: (queue.at(-1)?.at ?? world.now) + slowMs });
      };
    }
    world.runUntil(() => {
      while (queue[0]?.at <= world.now) queue.shift().pass();
      return stage.report(B)?.messages === 64;
    }, 200_000);
    return slow;
  }

  test("a fetch that was repeated because its answer was slow does not make every later one repeat", () => {
    expect(catchUpSlowly((event) => event.$case === "gossipBatches", 1100)).toBeLessThanOrEqual(24);
  });

  test.each([
    ["listing", (event) => event.$case === "gossipFetch" && event.value.entriesAfter !== undefined],
    ["registry", (event) => event.$case === "gossipRegistry"],
  ])("a peer that is slow to send its %s is asked less and less often", (_what, isSlow) => {
    expect(catchUpSlowly(isSlow, 5000)).toBeLessThanOrEqual(7);
  });

  test("a Gossip-ACK that arrives after its sender has restarted does no lasting harm", () => {
    const stage = new Stage(2);
    const [A, B] = stage.repositories;
    let late;
    stage.watch(
      (event, _to, from) =>
        from === "r/A" && event.$case === "gossipAck" && event.value.scope?.topic === "" && (late = event),
    );
    stage.operator.createTopic("other", ["A"]).wait();
    stage.settle();
    const event = late;
    A.start();
    stage.settle();
    stage.lose("gossipAck", 1, "A");
    B.machine.receive({ from: "r/A", event, bodies: [] });
    expect(B.machine.report().ready).toBe(false);
    stage.world.runUntil(() => B.machine.report().ready);
  });

  test("a repository on an empty database is never ready before it has its topics", () => {
    const stage = new Stage(2);
    const [, B] = stage.repositories;
    stage.publish(stage.client(), ["1"]);
    B.wipe();
    B.start();
    stage.world.runUntil(() => B.machine.report().ready);
    expect(stage.report(B)).toMatchObject({ messages: 1 });
  });

  test("a recovering repository does not steer, unless no other member can be reached", () => {
    const stage = new Stage(2);
    const [A, B] = stage.repositories;
    B.crash();
    stage.publish(stage.client(), numbers(1, 3));
    stage.world.run(2000);
    stage.lose("gossipBatches", Infinity);
    B.start();
    const publisher = stage.client("B");
    stage.publish(publisher, ["4"]);
    expect([publisher.steeringOf("t"), stage.report(B).recovering]).toEqual(["A", true]);
    A.crash();
    stage.publish(publisher, ["5"]);
    expect(publisher.steeringOf("t")).toBe("B");
  });

  test("a repository is added to a live topic, and can then serve it alone", () => {
    const stage = new Stage(2, { members: 1 });
    const [[A], app, publisher] = [stage.repositories, stage.subscribe(), stage.client()];
    stage.publish(publisher, numbers(1, 5));
    app.until(5);
    app.confirm();
    stage.world.kill(app.client.name);
    stage.operator.setMember("t", "B", "ACTIVE");
    stage.publish(publisher, numbers(6, 30));
    stage.settle();
    expect(stage.publish(publisher, ["31"])[0].copies).toBe(2);
    A.wipe();
    expect(stage.subscribe().until(26)).toEqual(numbers(6, 31));
  });

  test("a leaving repository hands over what it alone holds, moves its clients, and says Gossip-LEAVE", () => {
    const stage = new Stage(2);
    const [[A, B], app, publisher] = [stage.repositories, stage.subscribe(), stage.client()];
    B.crash();
    stage.publish(stage.client(), numbers(1, 5));
    stage.operator.setMember("t", "A", "LEAVING").wait();
    stage.publish(publisher, ["6"]);
    stage.world.run(3000);
    expect(stage.report(A)).toMatchObject({
      messages: 6,
      handingOver: 6,
      waits: [expect.stringMatching(/cannot leave/)],
    });
    B.start();
    stage.world.runUntil(() => stage.world.counted("gossipLeave") > 0, 10_000);
    stage.publish(publisher, ["7"]);
    expect([app.until(7), stage.report(B).messages]).toEqual([numbers(1, 7), 7]);
    expect([bundleAt(B), A.replicaOf("t"), publisher.steeringOf("t")]).toEqual([["B"], undefined, "B"]);
  });

  test("an idle subscriber that misses its dismissal still moves", () => {
    const stage = new Stage(2);
    const [[A], app] = [stage.repositories, stage.subscribe()];
    stage.world.run(500);
    stage.lose("r2cSteering", Infinity, app.client.name, ({ round }) => round === 0 && A.replicaOf("t") !== undefined);
    stage.operator.setMember("t", "A", "LEAVING").wait();
    stage.world.runUntil(() => !A.replicaOf("t"));
    stage.publish(stage.client("B"), ["1"]);
    expect(app.until(1)).toEqual(["1"]);
  });

  test("a reader whose clock is behind takes over from one whose claim arrives while it opens", () => {
    const stage = new Stage(1);
    const [first, second] = [stage.client(), stage.client()];
    stage.world.skewMs.set(second.name, -3_600_000);
    const claims: string[] = [];
    const held = new Set<string>();
    stage.world.drop = (event, _, from) => {
      if (event.$case !== "s2rRecovery") return false;
      if (!claims.includes(from)) held.add(claims[claims.push(from) - 1]);
      return held.has(from);
    };
    const [old, next] = [first, second].map((client, at) => {
      const opening = client.subscribe("t/*", { name: "s" });
      stage.world.runUntil(() => claims.length > at);
      return opening;
    });
    held.delete(claims[0]);
    old.wait();
    held.clear();
    const app = new Application(second, next.wait());
    stage.publish(stage.client(), ["1"]);
    expect([app.until(1), old.value!.ended?.code]).toEqual([["1"], "taken_over"]);
  });

  test("an idle reader that misses its takeover is still told", () => {
    const stage = new Stage(1);
    const old = stage.subscribe();
    stage.world.run(500);
    stage.lose("r2cRefusal", 1);
    stage.subscribe();
    stage.world.runUntil(() => old.reader.ended !== undefined);
    expect(old.reader.ended?.code).toBe("taken_over");
  });

  test("a repository that was declared lost and comes back hands over what it has", () => {
    const stage = new Stage(2);
    const [A, B] = stage.repositories;
    A.crash();
    const gone = stage.client("B");
    stage.publish(gone, ["1"]);
    stage.world.kill(gone.name);
    B.crash();
    A.start();
    stage.operator.setMember("t", "B", "REMOVED").wait();
    B.start();
    stage.world.runUntil(() => !B.replicaOf("t"), 10_000);
    expect(stage.report(A).messages).toBe(1);
  });
});

describe("hard cases: bundle", () => {
  test("the steering repository dies between storing and acknowledging", () => {
    const stage = new Stage(3);
    const [[A], app, publisher] = [stage.repositories, stage.subscribe(), stage.client()];
    stage.publish(publisher, ["1"]);
    const receipt = publisher.publish("t/x", "2");
    stage.world.runUntil(() => A.log("t").length === 2);
    A.crash();
    expect(receipt.done).toBe(false);
    expect(stage.world.runUntil(() => receipt.done && app.got.length === 2)).toBeLessThan(2000);
    A.start();
    stage.settle();
    expect([app.got, stage.repositories.map((each) => each.log("t").length)]).toEqual([
      ["1", "2"],
      [2, 2, 2],
    ]);
  });

  test("the steering repository is frozen, replaced, and wakes up", () => {
    const stage = new Stage(3);
    const [app, publisher] = [stage.subscribe(), stage.client()];
    stage.publish(publisher, numbers(1, 3));
    stage.world.freeze("A");
    stage.publish(publisher, numbers(4, 6));
    expect(publisher.steeringOf("t")).not.toBe("A");
    stage.world.thaw("A");
    stage.publish(publisher, numbers(7, 9));
    stage.heal();
    expect([app.got, stage.repositories.map((each) => each.log("t").length)]).toEqual([numbers(1, 9), [9, 9, 9]]);
  });

  test("both sides of a partition take publishes and acknowledgements, then heal", () => {
    const stage = new Stage(2);
    const apps = ["A", "B"].map((near) => stage.subscribe({ name: `s${near}`, near }));
    stage.partition("A");
    stage.publish(stage.client("A"), ["a1", "a2"]);
    stage.publish(stage.client("B"), ["b1", "b2"]);
    for (const app of apps) app.until(2);
    for (const app of apps) app.confirm();
    stage.heal();
    expect(apps.map(({ got }) => got)).toEqual([
      ["a1", "a2", "b1", "b2"],
      ["b1", "b2", "a1", "a2"],
    ]);
    for (const each of stage.repositories)
      expect(stage.report(each).subscriptions.map(({ lag }) => lag)).toEqual([0, 0]);
  });

  describe("A alone holds 51 to 100 and goes down, and B returns with 1 to 50", () => {
    const prepare = (bytes: number) => {
      const stage = new Stage(2);
      const [[A, B], app, publisher] = [stage.repositories, stage.subscribe(), stage.client()];
      stage.publish(publisher, numbers(1, 50));
      app.until(50);
      app.confirm();
      stage.world.kill(app.client.name);
      B.crash();
      stage.publish(publisher, numbers(51, 100), { bytes });
      A.crash();
      B.start();
      return { stage, A, publisher, app: stage.subscribe() };
    };

    test("the publisher refills B from its buffer, even while it is idle", () => {
      expect(prepare(0).app.until(50)).toEqual(numbers(51, 100));
    });

    test("if it cannot, that epoch waits with a status that names A, and others go on, until A returns", () => {
      const { stage, A, publisher, app } = prepare(1_000_000);
      const receipt = publisher.publish("t/x", "101");
      stage.publish(stage.client(), ["other"]);
      stage.world.run(4000);
      expect([receipt.done, app.got]).toEqual([false, ["other"]]);
      expect(publisher.waits).toEqual([expect.stringMatching(/Messages 51 to 67 .* only be at A\./)]);
      A.start();
      expect(app.until(52)).toEqual(["other", ...numbers(51, 101)]);
    });

    test("or until A is declared lost, when the subscriber is told the range", () => {
      const { stage, publisher, app } = prepare(1_000_000);
      const receipt = publisher.publish("t/x", "101");
      stage.operator.setMember("t", "A", "REMOVED").wait();
      receipt.wait();
      expect(app.until(34)).toEqual(numbers(68, 101));
      expect(app.errors).toMatchObject([{ code: "data_lost", missing: { first: 51, last: 67 } }]);
    });
  });

  test("one topic is created on both sides of a partition, and its members are united", () => {
    const stage = new Stage(2, null);
    stage.partition("A");
    for (const near of ["A", "B"]) stage.publish(stage.client(near), [near]);
    expect(stage.repositories.map(bundleAt)).toEqual([["A"], ["B"]]);
    stage.heal();
    for (const each of stage.repositories)
      expect([bundleAt(each), stage.report(each).messages]).toEqual([["A", "B"], 2]);
  });

  test("one subscription is created on both sides of a partition, and is owed what either side owed it", () => {
    const stage = new Stage(2);
    const publisher = stage.client("A");
    stage.publish(publisher, ["before both"]);
    stage.partition("A");
    const early = stage.subscribe({ name: "s", near: "B" });
    stage.world.kill(early.client.name);
    stage.publish(publisher, ["between"]);
    const app = stage.subscribe({ name: "s", near: "A" });
    stage.publish(publisher, ["after both"]);
    app.until(1);
    app.confirm();
    stage.heal();
    expect(app.got).toEqual(["after both", "between"]);
  });

  test("a deleted subscription or topic does not come back by gossip", () => {
    const stage = new Stage(2);
    const [A, B] = stage.repositories;
    const app = stage.subscribe();
    stage.publish(stage.client(), ["1"]);
    B.crash();
    stage.operator
      .ask({ $case: "unsubscribe", value: { name: "s", creations: app.reader.view.creations } }, "t")
      .wait();
    B.start();
    stage.settle();
    expect([stage.report(A).subscriptions, stage.report(B).subscriptions, app.reader.ended?.code]).toEqual([
      [],
      [],
      "deleted",
    ]);

    B.crash();
    stage.operator
      .changeTopic("t", ({ record, creations }) => ({ ...record, creations: [], deleted: creations }))
      .wait();
    stage.operator.createTopic("t", ["A", "B"]).wait();
    B.start();
    stage.settle();
    expect([stage.report(A).messages, stage.report(B).messages]).toEqual([0, 0]);
  });

  test("trimming never passes what an absent member, or a subscription not yet gossiped, may need", () => {
    const stage = new Stage(2, { keepMs: 0 });
    const [A, B] = stage.repositories;
    stage.partition("A");
    const unheardOf = stage.subscribe({ name: "s", near: "B" });
    stage.world.kill(unheardOf.client.name);
    stage.publish(stage.client("A"), numbers(1, 5));
    stage.world.run(5000);
    expect(stage.report(A)).toMatchObject({ messages: 5, heldByRepositories: ["B"] });
    stage.heal();
    stage.world.run(3000);
    expect(stage.report(A)).toMatchObject({ messages: 5, heldBySubscriptions: ["s"], heldByRepositories: [] });
    expect(stage.subscribe().until(5)).toEqual(numbers(1, 5));
    stage.world.runUntil(() => A.log("t").length + B.log("t").length === 0);
  });

  test("a repository fails again during its recovery, and so does the one assisting it", () => {
    const stage = new Stage(3);
    const [A, B, C] = stage.repositories;
    C.wipe();
    const publisher = stage.client();
    stage.publish(publisher, numbers(1, 40), { bytes: 500_000 });
    stage.world.kill(publisher.name);
    const held = () => C.replicaOf("t")?.messages ?? 0;
    let assisting = "";
    stage.watch((event, _to, from) => event.$case === "gossipBatches" && (assisting = from));
    C.start();
    stage.world.runUntil(() => held() > 0);
    C.crash();
    const first = held();
    C.start();
    stage.world.runUntil(() => held() > first);
    (assisting === "r/A" ? A : B).crash();
    expect(held()).toBeLessThan(40);
    stage.settle();
    expect(C.log("t").map(({ first, sound }) => sound && `${first}`)).toEqual(numbers(1, 40));
  });
});
