import { execFileSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { useCluster } from "../support/cluster.js";
import { needPackages, PYTHON } from "../support/debian.js";
import { ROOT, spawnForTest } from "../support/processes.js";
import { waitFor } from "../support/wait.js";

describe("examples/python/publish.py", () => {
  const installed = needPackages("python3-zmq", "python3-protobuf", "protobuf-compiler");
  const cluster = installed ? useCluster({ brokers: 2, repositories: 2 }) : (undefined as never);

  beforeAll(() => {
    if (!installed) return;
    const files = readdirSync(join(ROOT, "proto/catena/v1")).map((name) => `proto/catena/v1/${name}`);
    execFileSync("protoc", ["-I", "proto", `--python_out=${cluster.folder}`, ...files], { cwd: ROOT });
  });

  const start = (subject: string, brokers = cluster.urls) =>
    spawnForTest(PYTHON, [join(ROOT, "examples/python/publish.py"), subject, ...brokers], {
      env: { PYTHONPATH: cluster.folder },
    });

  const httpPort = () => cluster.broker.http.replace("http:", "tcp:");

  test("reports a refusal", async () => {
    const program = start("orders/+");
    program.child.stdin!.end("text\n");
    expect(await program.outcome).toMatchObject({ code: 1, stderr: expect.stringContaining("invalid_subject") });
  });

  test("passes over an HTTP port among its brokers", async () => {
    const program = start("notes/added", [httpPort(), cluster.broker.url]);
    program.child.stdin!.end("text\n");
    expect(await program.outcome).toMatchObject({ code: 0, stderr: "", stdout: expect.stringContaining("Published") });
  });

  test("does not block in a send when its connection ends just after it looked writable", async () => {
    const program = [
      "import signal, sys, zmq, publish",
      "signal.alarm(20)",
      "publisher = publish.Publisher('notes', sys.argv[1:])",
      "publisher.connect()",
      "while publisher.socket.poll(0, zmq.POLLOUT): pass",
      "zmq.Socket.poll = lambda *_: zmq.POLLOUT",
      "publisher.send([])",
    ].join("\n");
    const options = { cwd: join(ROOT, "examples/python"), env: { PYTHONPATH: cluster.folder } };
    const { outcome } = spawnForTest(PYTHON, ["-B", "-c", program, httpPort()], options);
    expect(await outcome).toMatchObject({ code: 0, stderr: "" });
  });

  test("publishes each line once and in order, while its broker and then each repository dies", async () => {
    const lines = Array.from({ length: 80 }, (_, at) => (at === 3 ? "" : `línea ${at}`));
    const program = start("orders/created");
    const receipts = () => program.stdout.split("\n").slice(0, -1);
    const send = async (from: number, to: number) => {
      program.child.stdin!.write(`${lines.slice(from, to).join("\n")}\n`);
      await waitFor(`${to} receipts`, () => !program.running || receipts().length === to);
      expect(program.stderr).toBe("");
    };
    const [first, second] = cluster.repositories;

    await send(0, 20);
    await cluster.brokers[0].kill();
    await send(20, 40);
    await first.kill();
    await send(40, 60);
    // Only the second has those twenty, so the publisher must refill the first from what it kept.
    await second.kill();
    first.spawn();
    await send(60, 80);
    program.child.stdin!.end();
    expect((await program.outcome).code).toBe(0);
    expect(receipts()[0]).toMatch(/^Published \w+:1 \(copies: 2\)\.$/);
    expect(receipts()[79]).toMatch(/:80 \(copies: 1\)\.$/);

    const client = await cluster.connect();
    const subscription = await client.subscribe("orders/created", { from: "start" });
    for (const [at, line] of lines.entries()) {
      const message = (await subscription.next())!;
      expect([message.text(), message.id]).toEqual([line, receipts()[at].split(" ")[1]]);
    }
    expect((await client.admin.topic("orders")).messages).toBe(80);
  });
});
