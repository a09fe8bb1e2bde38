import { expect, test } from "vitest";
import { useCluster } from "../support/cluster.js";
import { ROOT, spawnForTest } from "../support/processes.js";

const cluster = useCluster();

test("a client with too few file descriptors says so, and connects once there are enough", async () => {
  const program = `import { closeSync, openSync } from "node:fs";
    import { connect } from "catena-mq";
    const brokers = ["${cluster.broker.url}", "${cluster.broker.url.replace("127.0.0.1", "localhost")}"];
    const taken = [];
    console.log("started");
    try {
      for (;;) taken.push(openSync("/dev/null"));
    } catch {}
    for (let free = 0; free < 8; free++, closeSync(taken.pop()))
      await connect({ brokers, timeoutMs: 50 }).catch(({ code, message }) => console.log(code, /EMFILE/.test(message)));

    const connecting = connect({ brokers });
    taken.forEach((descriptor) => closeSync(descriptor));
    await (await connecting).close();
    console.log("connected");`;
  const args = ["-c", 'ulimit -n 512 && exec "$@"', "bash", process.execPath, "--input-type=module", "-e", program];
  expect(await spawnForTest("bash", args, { cwd: ROOT }).outcome).toMatchObject({
    code: 0,
    stdout: `started\n${"unreachable true\n".repeat(8)}connected\n`,
    stderr: "",
  });
});
