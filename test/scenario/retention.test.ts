import { expect, test } from "vitest";
import { sizeOf } from "../../services/protocol/ranges.js";
import { numbers, Stage } from "./stage.js";

const keysAt = (repository) =>
  repository.storage
    .scan({ replica: repository.replicaOf("t").id, prefix: "", after: "", limit: 1e6 })
    .map(({ key }) => key[0])
    .join("");

test("an acknowledged message stays until `keep` has passed", () => {
  const stage = new Stage(2, { keepMs: 10_000 });
  const app = stage.subscribe();
  stage.publish(stage.client(), ["1"]);
  app.until(1);
  stage.world.run(9000);
  expect(stage.repositories.map((each) => each.log("t").length)).toEqual([1, 1]);
  stage.world.run(3000);
  expect(stage.repositories.map((each) => each.log("t").length)).toEqual([0, 0]);
});

test("a publisher, and a new member, go on from where trimming left off", () => {
  const stage = new Stage(2, { keepMs: 0, members: 1 });
  const [[A], app, publisher] = [stage.repositories, stage.subscribe(), stage.client()];
  const via = publisher.publisher("t", "importer").wait();
  stage.publish(publisher, numbers(1, 5), { via });
  stage.world.runUntil(() => A.log("t").length === 0);
  stage.operator.setMember("t", "B", "ACTIVE").wait();
  stage.operator.setMember("t", "A", "LEAVING").wait();
  stage.world.runUntil(() => !A.replicaOf("t"), 10_000);
  stage.publish(publisher, ["6"], { via });
  expect([app.until(6), app.errors]).toEqual([numbers(1, 6), []]);
  stage.world.run(3000);
  expect(stage.client().publisher("t", "importer").wait().acknowledged).toBe(6);
});

test("at maxBytes publishers wait, and are told who holds the data", () => {
  const stage = new Stage(2, { maxBytes: 10_000 });
  const [app, publisher] = [stage.subscribe(), stage.client()];
  app.paused = true;
  stage.publish(publisher, numbers(1, 10), { bytes: 1000 });
  const receipt = publisher.publish("t/x", "11");
  stage.world.run(3000);
  expect([receipt.done, publisher.waits]).toEqual([false, [expect.stringMatching(/maxBytes.*subscription "s"/)]]);
  app.paused = false;
  app.read();
  expect(app.until(11)).toEqual(numbers(1, 11));
});

test.each([false, true])("with drop-oldest a subscriber (shared: %s) gets each message or is told of it", (shared) => {
  const stage = new Stage(2, { maxBytes: 10_000, overflow: "drop-oldest" });
  const first = stage.subscribe({ name: "s", shared });
  stage.world.kill(first.client.name);
  stage.publish(stage.client(), numbers(1, 30), { bytes: 1000 });
  stage.world.run(2000);
  const app = stage.subscribe({ name: "s", shared });
  if (shared) app.reader.want(100);
  stage.world.run(2000);
  expect([app.errors, app.got]).toMatchObject([
    [{ code: "data_lost", missing: { first: 1, last: 21 } }],
    numbers(22, 30),
  ]);
});

test("a subscription that only the other side of a partition knew is told what a limit dropped", () => {
  const stage = new Stage(2, { maxBytes: 10_000, overflow: "drop-oldest" });
  stage.partition("A");
  const app = stage.subscribe({ name: "s", near: "B" });
  stage.publish(stage.client("A"), numbers(1, 30), { bytes: 1000 });
  stage.world.run(2000);
  stage.heal();
  expect(sizeOf(app.errors.flatMap(({ missing }) => [missing!.first, missing!.last]))).toBe(21);
  expect(app.got).toEqual(numbers(22, 30));
});

test.each([
  { side: "a member", members: 2, keepMs: 0, got: ["1", "2"] },
  { side: "a stranger to the topic", members: 0, keepMs: undefined, got: ["1", "2"] },
  { side: "a stranger to the topic", members: 0, keepMs: 0, got: ["2"] },
])("a subscription made at $side in a partition, with keepMs $keepMs, gets $got", ({ members, keepMs, got }) => {
  const stage = new Stage(2, members > 0 ? { keepMs } : null);
  stage.partition("A");
  if (members === 0) stage.operator.createTopic("t", ["A"], { keepMs }).wait();
  const [app, publisher] = [stage.subscribe({ name: "s", near: "B" }), stage.client("A")];
  stage.publish(publisher, ["1"]);
  stage.world.run(3000);
  stage.heal();
  stage.publish(publisher, ["2"]);
  expect(app.until(got.length)).toEqual(got);
});

test("the registry forgets finished publishers, deleted subscriptions and freed slots", () => {
  const stage = new Stage(1, { keepMs: 0, order: "total" });
  const [A] = stage.repositories;
  const [app, unnamed] = [stage.subscribe(), stage.subscribe({})];
  for (let n = 1; n <= 5; n++) {
    const publisher = stage.client();
    stage.publish(publisher, [`${n}`]);
    stage.world.kill(publisher.name);
  }
  app.until(5);
  stage.world.run(1000);
  stage.world.kill(unnamed.client.name);
  expect(keysAt(A)).toMatch(/^a{15}.*o{6}qss$/);
  stage.world.skewMs.set("A", 31 * 86_400_000);
  stage.world.run(2.1 * 3_600_000);
  expect(keysAt(A)).toMatch(/^e*oqs$/);
  stage.publish(stage.client(), ["6"]);
  expect(app.until(6)).toEqual(numbers(1, 6));
});

test("a replay starts at the same point at a member that has yet to free what another has", () => {
  const stage = new Stage(2, { keepMs: 20_000 });
  const publisher = stage.client();
  stage.publish(publisher, numbers(1, 20));
  stage.world.skewMs.set("A", 15_000);
  stage.world.run(8000);
  expect(stage.repositories.map((each) => each.log("t").length)).toEqual([0, 20]);
  stage.publish(publisher, ["21"]);
  for (const near of ["A", "B"]) expect(stage.subscribe({ from: "start", near }).until(1)).toEqual(["21"]);
});
