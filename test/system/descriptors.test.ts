import { expect, test } from "vitest";
import { useCluster } from "../support/cluster.js";
import { ROOT, spawnForTest } from "../support/processes.js";

const cluster = useCluster();

/** Runs `body` in a process that holds all its descriptors, in `taken`. */
function withNoDescriptors(imports: string, body: string) {
  const program = `import { closeSync, openSync } from "node:fs";
    ${imports}
    const taken = [];
    console.log("started");
    try {
      for (;;) taken.push(openSync("/dev/null"));
    } catch {}
    ${body}`;
  const args = ["-c", 'ulimit -n 512 && exec "$@"', "bash", process.execPath, "--input-type=module", "-e", program];
  return spawnForTest("bash", args, { cwd: ROOT }).outcome;
}

test.for([1, 2])("a client of %i brokers with too few file descriptors says so, and connects later", async (count) => {
  const brokers = [cluster.broker.url, cluster.broker.url.replace("127.0.0.1", "localhost")].slice(0, count);
  const outcome = await withNoDescriptors(
    'import { connect } from "catena-mq";',
    `const brokers = ${JSON.stringify(brokers)};
    for (let free = 0; free < 8; free++, closeSync(taken.pop()))
      await connect({ brokers, timeoutMs: 50 }).catch(({ code, message }) => console.log(code, /EMFILE/.test(message)));

    const connecting = connect({ brokers });
    taken.forEach((descriptor) => closeSync(descriptor));
    await (await connecting).close();
    console.log("connected");`,
  );
  expect(outcome).toMatchObject({
    code: 0,
    stdout: `started\n${"unreachable true\n".repeat(8)}connected\n`,
    stderr: "",
  });
});

test("a secret that cannot be read for want of a descriptor is not blamed on its file", async () => {
  const { stdout } = await withNoDescriptors(
    'import { readSecret } from "./dist/services/cli/auth/secret-files.js";',
    `try {
      readSecret("package.json", "Give another file.");
    } catch ({ message }) {
      console.log(message);
    }`,
  );
  expect(stdout).toBe("started\nCannot read package.json (EMFILE). Raise the limit on open files.\n");
});
