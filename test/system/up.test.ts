import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { testFolder } from "../support/folders.js";
import { freePort } from "../support/free-ports.js";
import { PostgresProcess } from "../support/postgres-process.js";
import { isRunning, processTree, signalAll } from "../support/process-table.js";
import { ROOT, runCatena, spawnCatena, spawnForTest, type TestProcess } from "../support/processes.js";
import { waitFor } from "../support/wait.js";

async function freeOptions(data: string) {
  const port = await freePort(10);
  return { args: ["--data", data, "--port", `${port}`, "--http-port", `${port + 3}`], broker: `127.0.0.1:${port}` };
}

/** Waits for the welcome, and returns every process of the cluster. */
async function started(up: TestProcess) {
  await up.printed("Stop with Ctrl-C.");
  const pids = processTree(up.pid);
  onTestFinished(() => signalAll(pids.filter(isRunning), "SIGKILL"));
  return pids;
}

const pidOf = (up: TestProcess, name: string) => Number(new RegExp(` ${name} +(\\d+) `).exec(up.stdout)![1]);

test("npm start runs three repositories, its suggestions work, and Ctrl-C leaves nothing running", async () => {
  const { args } = await freeOptions(testFolder());
  // npm's warnings about the machine's own npm settings would go to the same stderr.
  const up = spawnForTest("npm", ["start", "--loglevel=error", "--", ...args], { cwd: ROOT, detached: true });
  const pids = await started(up);

  const suggestions = up.stdout.match(/(?<=^ {2})\S.*/gm)!;
  expect(suggestions).toContain("npx catena status");
  // Offline, npx can only run this checkout; and it keeps its link to the checkout out of the developer's cache.
  const env = { npm_config_offline: "true", npm_config_cache: testFolder() };
  const { code, stdout, stderr } = await spawnForTest("bash", ["-ec", suggestions.join("\n")], { cwd: ROOT, env })
    .outcome;
  expect(code, stderr).toBe(0);
  expect(stdout).toContain("(3 copies).\norder 1\n");
  expect(stdout).toContain('{"brokers":[{"name":"b1"');

  process.kill(-up.pid, "SIGINT");
  await up.outcome;
  expect(up.stdout).toContain("Catena has stopped.");
  expect(up.stderr).toBe("");
  await waitFor("every process to end", () => !pids.some(isRunning));
});

test("brokers are peered, a death is reported and not undone, and data outlives a restart", async () => {
  const { args, broker } = await freeOptions(testFolder());
  const catena = (line: string) => runCatena([...line.split(" "), "--broker", broker]);
  const command = ["up", ...args, "--brokers", "2", "--repositories", "2"];
  const up = spawnCatena(command, { env: { CATENA_DATABASE: "postgres://meant-for-another-service" } });
  const pids = await started(up);
  expect(JSON.parse((await catena("status --json")).stdout)).toMatchObject({
    brokers: [
      { name: "b1", peers: ["b2"] },
      { name: "b2", peers: ["b1"] },
    ],
    repositories: [{ state: "ready" }, { state: "ready" }],
  });
  await catena("subscribe kept/* --name reader");
  expect((await catena("pub kept/x one")).stdout).toContain("(2 copies)");

  const victim = processTree(pidOf(up, "r2"));
  process.kill(victim[0], "SIGKILL");
  await up.printed(/The repository r2 was killed by SIGKILL\. .* Start it again with: .* repository --name r2 /);
  expect(victim.filter(isRunning)).toEqual([]);
  expect((await catena("pub kept/x two")).stdout).toContain("(1 copy)");

  up.signal("SIGTERM");
  expect((await up.outcome).code).toBe(0);
  expect(pids.filter(isRunning)).toEqual([]);

  const again = spawnCatena(command);
  const newPids = await started(again);
  expect((await catena("sub kept/* --name reader --count 2")).stdout).toBe("one\ntwo\n");

  again.signal("SIGKILL");
  await waitFor("the services to follow a killed up", () => !newPids.some(isRunning));
});

test("a service that cannot start fails the whole start", async () => {
  const data = testFolder();
  mkdirSync(join(data, "r2"));
  writeFileSync(join(data, "r2/notes.txt"), "");
  const { args } = await freeOptions(data);
  // The outcome waits for standard error to close, which every service holds open while it lives.
  const { code, stdout, stderr } = await runCatena(["up", ...args, "--repositories", "2"]);
  expect([code, stdout]).toEqual([1, ""]);
  expect(stderr).toContain('such as "notes.txt"');
  expect(stderr).toContain("The repository r2 exited with code 1 before it was ready.");
});

test("SIGTERM during the start leaves nothing running", async () => {
  const data = testFolder();
  const up = spawnCatena(["up", ...(await freeOptions(data)).args, "--repositories", "1"]);
  await waitFor("the database to be begun", () => existsSync(join(data, "r1")));
  const pids = processTree(up.pid);
  up.signal("SIGTERM");
  expect(await up.outcome).toMatchObject({ code: 0, stderr: "" });
  expect(pids.filter(isRunning)).toEqual([]);
  expect(new PostgresProcess(join(data, "r1")).pid).toBeUndefined();
});
