/** zeromq aborts the whole process if a thread ends while one of its sockets still waits for a message. */
import { expect, test } from "vitest";
import { useCluster } from "../support/cluster.js";
import { ROOT, spawnForTest } from "../support/processes.js";

const cluster = useCluster();

test.for([
  ["is terminated once it has closed its client", "await client.close(); parentPort.postMessage('done');"],
  ["throws with its client open", "throw new Error('of the application');"],
  ["exits with its client open", "process.exit();"],
  [
    "exits while its client's socket is being released",
    `const { prototype } = (await import("zeromq")).Dealer;
    const { close } = prototype;
    Object.defineProperty(prototype, "close", { value() { close.call(this); queueMicrotask(() => process.exit()); } });
    await client.close();`,
  ],
])("a process outlives a worker thread that %s", async ([, ending]) => {
  const worker = `(async () => {
    const { parentPort } = await import("node:worker_threads");
    const { connect } = await import("catena-mq");
    const client = await connect({ brokers: ["${cluster.broker.url}"] });
    await client.publish("threads", "x");
    ${ending}
  })()`;
  const program = `(async () => {
    for (let round = 0; round < 3; round++) {
      const worker = new worker_threads.Worker(${JSON.stringify(worker)}, { eval: true });
      worker.on("message", () => worker.terminate()).on("error", ({ message }) => console.error(message));
      await new Promise((resolve) => worker.on("exit", resolve));
    }
    console.log("alive");
  })()`;
  const { code, stdout, stderr } = await spawnForTest(process.execPath, ["-e", program], { cwd: ROOT }).outcome;
  expect({ code, stdout }).toEqual({ code: 0, stdout: "alive\n" });
  expect(stderr.replaceAll("of the application\n", "")).toBe("");
});
