import { describe, expect, test } from "vitest";
import { numbers, Stage } from "./stage.js";

const sequencerOf = (stage: Stage) => {
  const resident = stage.repositories.flatMap((each) => each.replicaOf("t")?.resident ?? []);
  const claims = resident.flatMap(({ record }) => (record?.$case === "sequencer" ? [record.value.claim!] : []));
  return stage.repositories.find(({ name }) =>
    claims.sort((a, b) => b.generation - a.generation)[0].id.startsWith(name),
  )!;
};

describe("a total order", () => {
  /** Publishers at every site send at once, so each repository's log has them in another order. */
  const prepare = (members = 3, count = members) => {
    const stage = new Stage(count, { order: "total", members });
    const apps = ["B", "C"].map((near) => stage.subscribe({ name: `s${near}`, near }));
    const publishers = ["B", "C"].map((near) => stage.client(near));
    let sent = 0;
    const send = (rounds: number) => {
      for (let round = 0; round < rounds; round++) {
        for (const publisher of publishers) publisher.publish("t/x", `${++sent}`);
        stage.world.run(15);
      }
    };
    const expectOneOrder = () => {
      for (const app of apps) app.until(sent, 20_000);
      expect(apps[0].got).toEqual(apps[1].got);
      expect(apps[0].got.toSorted((a, b) => +a - +b)).toEqual(numbers(1, sent));
    };
    send(20);
    expectOneOrder();
    return { stage, apps, send, expectOneOrder };
  };

  test("every subscriber gets one order although the logs differ, and so does a later one", () => {
    const { stage, apps } = prepare();
    const [, B, C] = stage.repositories.map((each) => each.log("t").map(({ epoch }) => epoch));
    expect(B).not.toEqual(C);
    stage.world.run(5000);
    expect(stage.subscribe({ from: "start" }).until(40)).toEqual(apps[0].got);
  });

  test.each(["killed", "frozen", "cut off"])(
    "it goes on when the sequencer is %s, and does not fork when that returns",
    (fate) => {
      const { stage, send, expectOneOrder, apps } = prepare();
      const sequencer = sequencerOf(stage);
      send(3);
      if (fate === "killed") sequencer.crash();
      if (fate === "frozen") stage.world.freeze(sequencer.name);
      if (fate === "cut off") stage.world.filter = (from, to) => from !== sequencer.name && to !== sequencer.name;
      send(10);
      expectOneOrder();
      expect(sequencerOf(stage)).not.toBe(sequencer);
      if (fate === "killed") sequencer.start();
      if (fate === "frozen") stage.world.thaw(sequencer.name);
      stage.heal();
      send(10);
      expectOneOrder();
      expect(stage.subscribe({ from: "start", near: sequencer.name }).until(86)).toEqual(apps[0].got);
    },
  );

  test("without a majority it waits, and says for whom", () => {
    const { stage, send, apps, expectOneOrder } = prepare();
    const [A, B, C] = stage.repositories;
    A.crash();
    C.crash();
    send(5);
    stage.world.run(5000);
    expect(apps[0].got).toHaveLength(40);
    expect(stage.report(B).waits).toContainEqual(expect.stringMatching(/total order needs a majority.*A, C/));
    expect(apps[0].client.waits).toContainEqual(expect.stringMatching(/total order/));
    A.start();
    expectOneOrder();
  });

  test("a wiped member has no vote until a real majority gives it one", () => {
    const { stage, send, apps, expectOneOrder } = prepare();
    const [A, , C] = stage.repositories;
    A.crash();
    C.wipe();
    C.start();
    send(5);
    stage.world.run(6000);
    expect(apps[0].got).toHaveLength(40);
    stage.operator.setMember("t", "A", "REMOVED").wait();
    expectOneOrder();
  });

  test("it survives the replacement of every member", () => {
    const { stage, send, apps, expectOneOrder } = prepare(2, 4);
    for (const [name, state] of [
      ["C", "ACTIVE"],
      ["A", "LEAVING"],
      ["D", "ACTIVE"],
      ["B", "LEAVING"],
    ] as const) {
      stage.operator.setMember("t", name, state).wait();
      send(10);
    }
    const [A, B] = stage.repositories;
    stage.world.runUntil(() => !A.replicaOf("t") && !B.replicaOf("t"), 20_000);
    send(5);
    expectOneOrder();
    expect(stage.subscribe({ from: "start", near: "D" }).until(130)).toEqual(apps[0].got);
  });

  test("two copies of one id have the same first everywhere", () => {
    const stage = new Stage(3, { order: "total" });
    const apps = ["B", "C"].map((near) => stage.subscribe({ name: `s${near}`, near }));
    const publishers = ["B", "C"].map((near) => stage.client(near));
    for (const publisher of publishers) stage.publish(publisher, ["warm"]);
    for (const publisher of publishers) publisher.publish("t/x", publisher.name, { id: "x" });
    stage.settle();
    expect(apps[0].got).toHaveLength(3);
    expect(apps[0].got).toEqual(apps[1].got);
  });
});

test("an order whose steps outlived their messages reports them all and goes on, without a wait for each step", () => {
  const stage = new Stage(2, { order: "total" });
  const { world } = stage;
  const [A, B] = stage.repositories;
  stage.operator.createSubscription("t/*", { name: "s" }).wait();
  const publishers = [stage.client(), stage.client(), stage.client()];
  for (let n = 0; n < 900; n++) {
    stage.publish(publishers[n % 3], ["destroyed"]);
    world.run(20);
  }
  for (const { name } of publishers) world.kill(name);

  stage.lose("gossipBatches", Infinity, "B");
  B.wipe();
  B.start();
  world.run(3000);
  A.crash();
  const operator = stage.client("B");
  operator.setMember("t", "A", "REMOVED").wait();
  stage.publish(operator, ["later"]);
  const app = stage.subscribe({ name: "s", near: "B" });
  expect(app.until(1)).toEqual(["later"]);
  expect(new Set(app.errors.map(({ code }) => code))).toEqual(new Set(["data_lost"]));
  expect(stage.report(B).messages).toBe(901);
});

test("with no order, a message does not wait for one before it that is still being fetched", () => {
  const stage = new Stage(1, { order: "none" });
  const [app, publisher] = [stage.subscribe(), stage.client()];
  stage.world.run(100);
  stage.lose("p2rOrder", 1, app.client.name);
  stage.lose("r2sRetransmit", 1);
  stage.publish(publisher, ["1", "2"]);
  expect(app.until(2)).toEqual(["2", "1"]);
});

test("with no order, the second copy of an id does not overtake the first and so cancel it", () => {
  const stage = new Stage(1, { order: "none" });
  const app = stage.subscribe();
  stage.world.run(100);
  stage.lose("p2rOrder", 1, app.client.name);
  stage.lose("r2sRetransmit", Infinity);
  for (const text of ["first", "second"]) stage.publish(stage.client(), [text], { id: "x" });
  stage.world.run(500);
  stage.repositories[0].crash();
  stage.repositories[0].start();
  stage.heal();
  expect(app.got).toEqual(["first"]);
});

test("a reader that learns late that its topic has no order still gets what it let others overtake", () => {
  const stage = new Stage(2, null);
  stage.partition("A");
  stage.operator.createTopic("t", ["A"], { order: "none" }).wait();
  const [app, publisher] = [stage.subscribe({ name: "s", near: "B" }), stage.client("B")];
  stage.publish(publisher, ["1"]);
  stage.heal();
  stage.lose("p2rOrder", 1, app.client.name);
  stage.lose("r2sRetransmit", 1);
  stage.publish(publisher, ["2", "3"]);
  stage.world.run(2000);
  expect(app.got).toEqual(["1", "3", "2"]);
});

describe("a best-effort topic", () => {
  test("stores nothing, and delivers at most once through loss and duplication", () => {
    const stage = new Stage(2, { bestEffort: true, members: 0 });
    const [app, publisher] = [stage.subscribe({ near: "B" }), stage.client()];
    stage.publish(publisher, ["0"]);
    app.until(1);
    stage.world.faults = { loss: 0.1, duplication: 0.3, jitterMs: 0 };
    expect(new Set(stage.publish(publisher, numbers(1, 200)).map(({ copies }) => copies))).toEqual(new Set([0]));
    stage.world.run(100);
    expect(app.got.length).toBeGreaterThan(100);
    expect(app.got.length + app.reader.dropped).toBe(Number(app.got.at(-1)) + 1);
    expect(app.got).toEqual(numbers(0, 200).filter((text) => app.got.includes(text)));
    expect(stage.repositories.map((each) => each.replicaOf("t"))).toEqual([undefined, undefined]);
  });

  test("counts what a slow application had no room for", () => {
    const stage = new Stage(1, { bestEffort: true, members: 0 });
    const app = stage.subscribe({ windowBytes: 10_000 });
    app.paused = true;
    stage.publish(stage.client(), numbers(1, 50), { bytes: 1000 });
    stage.world.run(100);
    app.read(50);
    expect(app.reader.dropped).toBeGreaterThan(0);
    expect(app.got.length + app.reader.dropped).toBe(50);
  });
});
