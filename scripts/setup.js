// Installs dependencies and compiles, each only when it is out of date.
import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

process.chdir(join(dirname(fileURLToPath(import.meta.url)), ".."));

const modified = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0);
const below = (folder) => [folder, ...readdirSync(folder, { recursive: true }).map((name) => join(folder, name))];

function run(command, ...args) {
  const shell = process.platform === "win32";
  const { status } = spawnSync(command, args, { stdio: ["ignore", 2, 2], shell });
  if (status !== 0) process.exit(status ?? 1);
}

const LOCK = ".setup.lock";

function isHeld() {
  try {
    const holder = Number(readFileSync(LOCK, "utf8"));
    // An empty lock is being written, unless it is old.
    if (!holder) return Date.now() - modified(LOCK) < 5000;
    return holder !== process.pid && process.kill(holder, 0);
  } catch (error) {
    return error.code === "EPERM";
  }
}

/** `npx catena` in a checkout runs this script too, and must not delete what `npm start` is compiling. */
async function lock() {
  for (let told = false; ; await sleep(100)) {
    try {
      writeFileSync(LOCK, `${process.pid}`, { flag: "wx" });
      return void process.on("exit", () => rmSync(LOCK, { force: true }));
    } catch (error) {
      if (error.code !== "EEXIST") throw error;
    }
    if (!isHeld()) rmSync(LOCK, { force: true });
    else if (!told) {
      console.error(`Waiting for another set-up of this checkout. If there is none, delete ${LOCK}.`);
      told = true;
    }
  }
}

// As npm's `prepare` step this runs inside an install, which must not start another.
const installing = process.env.npm_lifecycle_event === "prepare";
const sources = ["tsconfig.json", ...below("services"), ...below("migrations")];
const needsInstall = () => !installing && modified("node_modules/.package-lock.json") < modified("package-lock.json");
const needsCompile = () => modified("dist/.built") < Math.max(...sources.map(modified));

if (needsInstall() || needsCompile()) await lock();

if (needsInstall()) {
  console.error("Installing dependencies...");
  run("npm", "ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error");
}

if (needsCompile()) {
  console.error("Compiling...");
  rmSync("dist", { recursive: true, force: true });
  run(process.execPath, "node_modules/typescript/bin/tsc");
  // The web console runs in a browser, so it is compiled against other globals.
  run(process.execPath, "node_modules/typescript/bin/tsc", "-p", "services/http/console");
  cpSync("services/http/console", "dist/services/http/console", {
    recursive: true,
    filter: (path) => !/\.(ts|json)$/.test(path),
  });
  chmodSync("dist/services/cli/main.js", 0o755);
  writeFileSync("dist/.built", "");
}
