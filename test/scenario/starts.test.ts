/** A subscription can have two starts: from a request that was repeated to a second repository, or from a partition. */
import { describe, expect, test } from "vitest";
import { SimClient } from "../simulation/world/sim-client.js";
import { Application, Stage } from "./stage.js";

describe.each(["fifo", "total"])("a request that a frozen member also served (%s)", (order) => {
  /** C makes the creation and freezes before it answers. A message is published, and then another member answers. */
  function servedTwice(stage: Stage, ask) {
    const { world } = stage;
    const [publisher, client] = [stage.client("B"), stage.client("C")];
    stage.publish(publisher, ["before both"]);
    const asking = ask(client);
    world.runUntil(() => stage.report(stage.repositories[2]).subscriptions[0]?.lag === 0);
    world.freeze("C");
    const between = publisher.publish("t/x", "between");
    const answer = asking.wait();
    between.wait();
    stage.publish(publisher, ["after both"]);
    return { client, answer };
  }

  function keepsItsStart(stage: Stage, app: Application) {
    app.until(1);
    stage.world.thaw("C");
    stage.heal();
    expect(app.got).toEqual(["after both"]);
    expect(stage.report(stage.repositories[2]).subscriptions).toMatchObject([{ lag: 0 }]);
  }

  test("subscribe keeps the start that its caller was given", () => {
    const stage = new Stage(3, { order });
    const { client, answer } = servedTwice(stage, (client) => client.subscribe("t/*", { name: "s" }));
    keepsItsStart(stage, new Application(client, answer));
  });

  test("so does a member of a shared subscription", () => {
    const stage = new Stage(3, { order });
    const { client, answer } = servedTwice(stage, (client) => client.subscribe("t/*", { name: "s", shared: true }));
    const app = new Application(client, answer);
    app.reader.want(10);
    keepsItsStart(stage, app);
  });

  test("so does createSubscription", () => {
    const stage = new Stage(3, { order });
    servedTwice(stage, (client) => client.createSubscription("t/*", { name: "s" }));
    keepsItsStart(stage, stage.subscribe({ name: "s" }));
  });

  test("so does a seek", () => {
    const stage = new Stage(3, { order });
    const { creations } = stage.operator.createSubscription("t/*", { name: "s" }).wait().view;
    servedTwice(stage, (client) => {
      client.machine.route("t").learn(client.lookUp("t").wait());
      return client.createSubscription("t/*", { name: "s" }, creations);
    });
    keepsItsStart(stage, stage.subscribe({ name: "s" }));
  });
});

test.each(["subscribe", "createSubscription"])(
  "a start that another caller was given by %s still counts when its maker takes a later one",
  (call) => {
    const stage = new Stage(2);
    const { world } = stage;
    const [maker, other, publisher] = [stage.client("B"), stage.client("A"), stage.client("B")];
    stage.publish(publisher, ["before both"]);

    // The maker's request is served on the far side of a partition first, and it never hears that answer.
    let question;
    world.drop = ({ value }, to) => to === "B" && value.kind?.$case === "subscribe" && !!(question = value.kind);
    const opening = maker.subscribe("t/*", { name: "s" });
    world.runUntil(() => question !== undefined);
    stage.partition("A");
    stage.operator.ask(question, "t").wait();

    other[call]("t/*", { name: "s" }).wait();
    world.kill(other.name);
    stage.publish(publisher, ["between"]);
    world.drop = () => false;
    opening.wait();
    world.kill(maker.name);
    stage.publish(publisher, ["after both"]);
    stage.heal();
    expect(stage.subscribe({ name: "s" }).until(2)).toEqual(["between", "after both"]);
  },
);

describe.each([false, true])("two copies of an id around the later start of a subscription (shared: %s)", (shared) => {
  test.each(["A", "B"])("do not hide each other from a reader at %s", (near) => {
    const stage = new Stage(2);
    const { world } = stage;
    const options = { name: "s", shared };
    const open = (near: string) => {
      const app = stage.subscribe({ ...options, near });
      if (shared) app.reader.want(10);
      return app;
    };
    stage.partition("A");
    stage.operator.createSubscription("t/*", options).wait();
    const roaming = new SimClient(world, "A9", ["bA", "bB"]);
    stage.publish(roaming, ["order"], { id: "x" });
    stage.publish(stage.client("B"), ["order"], { id: "x" });
    const later = open("B");

    // The publisher changes sides and refills B, where its copy is the second and is passed over.
    const onSideB = (node: string) => node === roaming.name || node.includes("B");
    world.filter = (from, to) => onSideB(from) === onSideB(to);
    world.run(3500);
    stage.publish(roaming, ["next"]);
    expect(later.until(1)).toEqual(["next"]);
    world.run(2000);
    world.kill(later.client.name);
    stage.heal();

    stage.partition(near);
    const app = open(near);
    world.run(5000);
    expect(app.got).toEqual(["order"]);
  });
});

test("a reader and its successor may get a copy each of an id sent before the later start, and no copy twice", () => {
  const stage = new Stage(2);
  const restarted = stage.repositories[1];
  stage.partition("A");
  stage.operator.createSubscription("t/*", { name: "s" }).wait();
  for (const text of ["first copy", "second copy"]) stage.publish(stage.client("B"), [text], { id: "x" });
  // After a restart, a new start no longer names the publishers that came before it.
  restarted.crash();
  restarted.start();
  stage.world.run(3500);
  stage.client("B").createSubscription("t/*", { name: "s" }).wait();
  stage.heal();

  const readOne = () => {
    const app = stage.subscribe({ name: "s" });
    app.paused = true;
    stage.world.run(2000);
    app.read(1);
    app.confirm();
    stage.world.kill(app.client.name);
    return app.got;
  };
  expect(readOne()).toEqual(["first copy"]);
  expect(readOne()).toEqual(["second copy"]);

  const last = stage.subscribe({ name: "s" });
  stage.publish(stage.client("A"), ["next"]);
  stage.world.run(5000);
  expect(last.got).toEqual(["next"]);
});
