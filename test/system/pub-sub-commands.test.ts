import { closeSync, existsSync, openSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { LIMITS } from "../../services/protocol/limits.js";
import { useCluster } from "../support/cluster.js";
import { MAIN, spawnForTest } from "../support/processes.js";
import { hasTerminal, spawnOnTerminal } from "../support/terminal.js";
import { waitFor } from "../support/wait.js";

const cluster = useCluster();

const catena = (line: string, input?: string | Uint8Array) => cluster.run(line.split(" "), { input });
const numbered = (count: number, width = 0) =>
  Array.from({ length: count }, (_, at) => `${String(at).padStart(width, "0")}\n`).join("");

async function pending(topic: string) {
  const response = await fetch(`${cluster.broker.http}/v1/topics/${topic}/subscriptions/reader`);
  return ((await response.json()) as { pending: number }).pending;
}

async function subscribe(topic: string) {
  const response = await fetch(`${cluster.broker.http}/v1/topics/${topic}/subscriptions/reader`, { method: "PUT" });
  expect(response.status).toBe(201);
}

async function bytesOf(line: string) {
  const command = cluster.spawn(line.split(" "));
  expect((await command.outcome).code, command.stderr).toBe(0);
  return command.output;
}

describe("one step at a time", () => {
  test("subscribe, put, get and unsubscribe, each safe to repeat", async () => {
    const subscribed = { code: 0, stdout: "Subscribed a to steps/*.\n" };
    expect(await catena("subscribe steps/* --name a")).toMatchObject(subscribed);
    expect(await catena("put steps/x one")).toMatchObject({ code: 0, stdout: expect.stringMatching(/\(1 copy\)/) });
    await catena("pub steps/x two");
    expect(await catena("subscribe steps/* --name a")).toMatchObject(subscribed);

    expect(await catena("get steps/* --name a")).toMatchObject({ code: 0, stdout: "one\n", stderr: "" });
    expect(await catena("get steps/* --name a")).toMatchObject({ code: 0, stdout: "two\n" });
    expect(await catena("get steps/* --name a")).toMatchObject({ code: 3, stdout: "", stderr: "" });

    expect(await catena("unsubscribe steps/* --name a")).toMatchObject({ code: 0 });
    expect(await catena("unsubscribe steps/* --name a")).toMatchObject({ code: 0 });
    expect(await catena("get steps/* --name a")).toMatchObject({
      code: 4,
      stderr: expect.stringContaining("catena subscribe 'steps/*' --name a"),
    });
  });

  test("unsubscribe from a topic that never existed succeeds", async () => {
    expect(await catena("unsubscribe never/* --name a")).toMatchObject({ code: 0 });
  });

  test("get --wait takes a message that comes later", async () => {
    await subscribe("later");
    const get = catena("get later/* --name reader --wait 1m");
    await catena("pub later/x", "from standard input");
    expect(await get).toMatchObject({ code: 0, stdout: "from standard input\n" });
  });

  test("--where filters by header, and is remembered", async () => {
    await catena("subscribe filter/* --name eu --where region=de --where region=fr");
    for (const region of ["us", "fr", "de"]) await catena(`pub filter/x ${region} --header region=${region}`);
    expect((await catena("get filter/* --name eu")).stdout).toBe("fr\n");
    expect((await catena("sub filter/* --name eu --count 1")).stdout).toBe("de\n");
    expect((await catena("sub filter/* --from start --where region=us --count 1")).stdout).toBe("us\n");
    expect(await catena("sub filter/* --name eu --idle 100ms")).toMatchObject({ code: 0, stdout: "" });
  });
});

describe("pub", () => {
  test("key, headers and id arrive, and a repeated id is not delivered", async () => {
    await subscribe("meta");
    const publish = "pub meta/x hello --key k --header a=1 --header b=x=y --id once --json";
    expect(JSON.parse((await catena(publish)).stdout)).toEqual({ id: "once", copies: 1, duplicate: false });
    expect(JSON.parse((await catena(publish)).stdout)).toMatchObject({ duplicate: true });
    await catena("pub meta/binary", Buffer.of(0xff, 0, 0x0a));

    const { stdout } = await catena("sub meta/* --name reader --json --count 2");
    const [first, second] = stdout
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect(first).toEqual({
      id: "once",
      position: expect.any(String),
      subject: "meta/x",
      key: "k",
      headers: { a: "1", b: "x=y" },
      publishedAt: expect.stringMatching(/^\d{4}-.*Z$/),
      attempt: 1,
      encoding: "utf8",
      data: "hello",
    });
    expect(second).toMatchObject({ encoding: "base64", data: "/wAK" });
  });

  test("--lines reads a file as Windows saves it, and --file alone does not touch it", async () => {
    const saved = Buffer.from("\ufeffcafé\r\n\r\n😀 last", "utf16le");
    const path = join(cluster.folder, "windows.txt");
    writeFileSync(path, saved);
    await subscribe("windows");
    expect((await cluster.run(["pub", "windows/x", "--lines", "--file", path])).stdout).toContain("3 messages");
    await cluster.run(["pub", "windows/x", "--file", path]);
    expect((await catena("sub windows/* --name reader --count 3")).stdout).toBe("café\n\n😀 last\n");
    expect(await bytesOf("get windows/* --name reader --raw")).toEqual(saved);
  });

  test("--lines with --id can be run again after it stopped short", async () => {
    await subscribe("again");
    await catena("pub again/x --lines --id import", "a\nb\n");
    const { stdout } = await catena("pub again/x --lines --id import --json", "a\nb\nc\n");
    expect(JSON.parse(stdout)).toEqual({ messages: 3, bytes: 3, duplicates: 2 });
    expect((await catena("sub again/* --name reader --count 3")).stdout).toBe("a\nb\nc\n");
  });

  test("--lines names an oversize line, and says how much was published", async () => {
    await subscribe("long");
    const { code, stderr } = await catena("pub long/x --lines", `a\nb\n${"x".repeat(LIMITS.payloadBytes + 1)}\nc\n`);
    expect(code).toBe(2);
    expect(stderr).toMatch(/^catena: Line 3 is over the limit of 8 MiB.* The first 2 lines were published, .*\n$/);
    expect(await pending("long")).toBe(2);
  });

  test("a file at the limit is published, and one beyond it is refused unread", async () => {
    const path = join(cluster.folder, "sparse");
    writeFileSync(path, "");
    truncateSync(path, LIMITS.payloadBytes);
    expect(await cluster.run(["pub", "big/x", "--file", path])).toMatchObject({ code: 0 });
    truncateSync(path, 2 ** 36);
    expect(await cluster.run(["pub", "big/x", "--file", path])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("68,719,476,736 bytes, over the limit of 8 MiB"),
    });
  });

  test("--lines publishes each line as it comes, and accounts for them when interrupted", async () => {
    await subscribe("live");
    const pub = cluster.spawn(["pub", "live/x", "--lines"]);
    pub.child.stdin!.write("a\nb\nunfinished");
    await waitFor("both lines", async () => (await pending("live")) === 2);
    pub.signal("SIGINT");
    expect(await pub.outcome).toMatchObject({
      code: 130,
      stderr: "catena: Interrupted. The first 2 lines were published, and nothing after.\n",
    });
  });

  test("--lines stops reading while the cluster stalls, then says which lines are in doubt", async ({
    onTestFinished,
  }) => {
    await subscribe("stall");
    const pub = cluster.spawn(["pub", "stall/x", "--lines", "--timeout", "3s"]);
    pub.child.stdin!.write("a\nb\n");
    await waitFor("both lines", async () => (await pending("stall")) === 2);
    cluster.repository.freeze();
    onTestFinished(async () => {
      cluster.repository.thaw();
      await cluster.ready();
    });
    pub.child.stdin!.write(numbered(200_000, 100));
    const { code, stderr } = await pub.outcome;
    expect(code).toBe(6);
    const doubt = /The first 2 lines were published; the next ([\d,]+) lines may or may not have been\.\n$/;
    expect(stderr).toMatch(doubt);
    expect(Number(doubt.exec(stderr)![1].replace(",", ""))).toBeLessThan(20_000);
  });
});

describe("sub", () => {
  test("--count takes exactly that many, and the next run resumes after them", async () => {
    await subscribe("count");
    await catena("pub count/x --lines", numbered(5));
    expect((await catena("sub count/* --name reader --count 2")).stdout).toBe("0\n1\n");
    expect((await catena("sub count/* --name reader --count 3")).stdout).toBe("2\n3\n4\n");
    expect(await pending("count")).toBe(0);
  });

  test.each(["SIGINT", "SIGTERM"] as const)("%s confirms what was printed", async (signal) => {
    await subscribe(signal);
    await catena(`pub ${signal}/x --lines`, numbered(100));
    const sub = cluster.spawn(["sub", `${signal}/*`, "--name", "reader"]);
    await sub.printed("99\n");
    sub.signal(signal);
    expect(await sub.outcome).toMatchObject({ code: 0, stderr: "" });
    expect(await pending(signal)).toBe(0);
  });

  test("behind a stalled reader it acknowledges only what it wrote, and can still be interrupted", async () => {
    const text = numbered(4000, 999);
    await subscribe("stalled");
    await catena("pub stalled/x --lines", text);
    const sub = cluster.spawn(["sub", "stalled/*", "--name", "reader", "--window", "256KiB"]);
    sub.child.stdout!.pause();
    await waitFor("the first acknowledgements", async () => (await pending("stalled")) < 4000);
    sub.signal("SIGINT");
    expect((await sub.outcome).code).toBe(0);

    const owed = await pending("stalled");
    expect(owed).toBeGreaterThan(2000);
    expect(sub.outputBytes).toBeGreaterThanOrEqual((4000 - owed) * 1000);
    const rest = await catena(`sub stalled/* --name reader --count ${owed}`);
    expect(sub.stdout.slice(0, (4000 - owed) * 1000) + rest.stdout === text).toBe(true);
  });

  test("it ends quietly when its reader leaves, and the rest stays owed", async () => {
    await subscribe("head");
    await catena("pub head/x --lines", numbered(4000, 999));
    const script = 'set -o pipefail; "$0" "$1" sub "head/*" --name reader | head -n 1';
    const pipeline = spawnForTest("bash", ["-c", script, process.execPath, MAIN], { env: cluster.env });
    expect(await pipeline.outcome).toMatchObject({ code: 0, stdout: numbered(1, 999), stderr: "" });
    expect(await pending("head")).toBeGreaterThan(3000);
  });

  test.runIf(existsSync("/dev/full"))("a full disk is an error, and the message stays owed", async () => {
    await subscribe("full");
    await catena("pub full/x kept");
    const full = openSync("/dev/full", "w");
    const outcome = await cluster.run(["sub", "full/*", "--name", "reader"], { stdio: ["ignore", full, "pipe"] });
    closeSync(full);
    expect(outcome).toMatchObject({ code: 1, stderr: expect.stringMatching(/^catena: Cannot write .*ENOSPC.*\n$/) });
    expect(await pending("full")).toBe(1);
  });

  test("a second reader takes over, and the first is told", async () => {
    await subscribe("twice");
    await catena("pub twice/x one");
    const first = cluster.spawn(["sub", "twice/*", "--name", "reader"]);
    await first.printed("one\n");
    cluster.spawn(["sub", "twice/*", "--name", "reader"]);
    expect(await first.outcome).toMatchObject({ code: 1, stderr: expect.stringMatching(/over/) });
  });
});

describe.runIf(hasTerminal)("on a terminal", () => {
  test("pub and sub show progress until they are done", async () => {
    await subscribe("progress");
    const options = { env: cluster.env, cwd: cluster.folder };
    const sub = spawnOnTerminal("catena sub 'progress/*' --name reader --count 3 > copy", options);
    const feed = "echo a; echo b; until [ -e go ]; do sleep 0.1; done; echo c";
    const pub = spawnOnTerminal(`(${feed}) | catena pub progress/x --lines`, options);
    await pub.printed("\x1b[KPublished 2 messages (2 B)");
    await sub.printed("\x1b[KReceived 2 messages (2 B)");
    writeFileSync(join(cluster.folder, "go"), "");
    expect([(await pub.outcome).code, (await sub.outcome).code]).toEqual([0, 0]);
    expect(readFileSync(join(cluster.folder, "copy"), "utf8")).toBe("a\nb\nc\n");
  });

  test("a payload cannot drive the terminal", async () => {
    await subscribe("escape");
    await catena("pub escape/x", "\x1b[2Jcleared");
    const { stdout } = await spawnOnTerminal("catena get 'escape/*' --name reader", { env: cluster.env }).outcome;
    expect(stdout).toBe("\\u001b[2Jcleared\r\n");
  });
});
