import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { testFolder } from "../support/folders.js";

/** Stands in for the compiler: notes each run, and goes on until the file `go` exists. */
const COMPILER = `
  const fs = require("node:fs");
  fs.appendFileSync("runs", "x");
  fs.mkdirSync("dist/services/cli", { recursive: true });
  fs.writeFileSync("dist/services/cli/main.js", "");
  setInterval(() => (fs.existsSync("go") || !fs.existsSync("runs")) && process.exit(), 10);`;

function checkout() {
  const root = testFolder();
  const write = (path: string, text = "") => {
    fs.mkdirSync(dirname(join(root, path)), { recursive: true });
    fs.writeFileSync(join(root, path), text);
  };
  write("scripts/setup.mjs", fs.readFileSync(new URL("../../scripts/setup.js", import.meta.url), "utf8"));
  write("node_modules/typescript/bin/tsc", COMPILER);
  for (const path of ["tsconfig.json", "services/http/console/index.html", "migrations/one.ts"]) write(path);

  const setUp = () => {
    const child = spawn(process.execPath, [join(root, "scripts/setup.mjs")], { stdio: ["ignore", "ignore", "pipe"] });
    onTestFinished(() => void child.kill());
    return { child, spoke: once(child.stderr, "data"), exited: once(child, "exit") };
  };
  const runs = () => fs.readFileSync(join(root, "runs"), "utf8").length;
  const compiling = () => vi.waitFor(() => expect(runs()).toBe(1), { timeout: 30_000 });
  return { setUp, runs, compiling, release: () => write("go") };
}

test("a second set-up, as from `npx catena` during `npm start`, waits for the first and uses its result", async () => {
  const { setUp, runs, compiling, release } = checkout();
  const first = setUp();
  await compiling();
  const second = setUp();
  await second.spoke;
  release();
  expect([(await first.exited)[0], (await second.exited)[0], runs()]).toEqual([0, 0, 2]);
});

test("a set-up that was killed does not hold up the next", async () => {
  const { setUp, runs, compiling, release } = checkout();
  const killed = setUp();
  await compiling();
  killed.child.kill("SIGKILL");
  await killed.exited;
  release();
  expect([(await setUp().exited)[0], runs()]).toEqual([0, 3]);
});
