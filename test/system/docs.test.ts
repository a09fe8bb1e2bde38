/**
 * Runs the examples of README.md and docs/*.md. Each page gets a cluster like that of `npm start` and an empty folder,
 * and its blocks run from top to bottom, with the default ports replaced by the cluster's.
 *
 * - A `console` block holds `$ commands`, each with its output (standard error included), in which `...` is any text.
 *   Each command runs in a shell of its own and must succeed: show a failure with `; echo $?`.
 * - A `ts` block is a program that must compile and end well. If it uses `client` and never calls `connect`, it is
 *   given a connected one.
 * - `$R1` to `$R3` are the repositories' process ids.
 * - A block after the line `<!-- not run: the reason -->` is left out, as are blocks in other languages, such as `sh`.
 */
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { startCluster, type TestCluster } from "../support/cluster.js";
import { type Example, examplesOf, outputMatches, pages, stepsOf } from "../support/doc-examples.js";
import { testFolder } from "../support/folders.js";
import { MAIN, ROOT, spawnForTest } from "../support/processes.js";

const TSX = pathToFileURL(join(ROOT, "node_modules/tsx/dist/loader.mjs")).href;

function programOf({ text }: Example) {
  if (!/\bclient\b/.test(text) || /\bconnect\(/.test(text)) return text;
  return `const client = await (await import("catena-mq")).connect(); ${text}\nawait client.close();`;
}

/** A folder with `catena` and `npx catena` as commands, and a `catena-mq` whose default broker is `broker`. */
function makeProject(broker = "") {
  const folder = testFolder();
  const library = join(folder, "node_modules/catena-mq");
  const index = join(ROOT, "dist/services/client/index.js");
  const write = (path: string, text: string) => writeFileSync(path, text, { mode: 0o755 });
  for (const path of [library, join(folder, "bin")]) mkdirSync(path, { recursive: true });
  for (const name of ["@types", "pg"]) symlinkSync(join(ROOT, "node_modules", name), join(library, "..", name));
  write(join(folder, "package.json"), '{ "type": "module" }');
  write(join(folder, "bin/catena"), `#!/bin/sh\nexec "${process.execPath}" "${MAIN}" "$@"\n`);
  write(join(folder, "bin/npx"), '#!/bin/sh\nexec "$@"\n');
  write(join(library, "package.json"), '{ "type": "module", "exports": "./index.js" }');
  write(join(library, "index.d.ts"), `export * from ${JSON.stringify(index)};`);
  write(
    join(library, "index.js"),
    `import * as real from "${pathToFileURL(index)}";
    export * from "${pathToFileURL(index)}";
    export const connect = (options) => real.connect({ brokers: ["${broker}"], ...options });`,
  );
  return folder;
}

function onCluster(text: string, { broker, repositories }: TestCluster) {
  const [zeromq, ...http] = [broker.url, broker.http, ...repositories.map((each) => each.http)];
  return text.replace(/(?<=127\.0\.0\.1:|localhost:)(7700|778[0-3])\b/g, (port) => {
    return new URL(port === "7700" ? zeromq : http[Number(port) - 7780]).port;
  });
}

test.for(pages())("the examples of $path run as shown", async ({ path, examples }) => {
  const cluster = await startCluster({ repositories: 3 });
  const cwd = makeProject(cluster.broker.url);
  const pids = Object.fromEntries(cluster.repositories.map((each) => [each.name.toUpperCase(), `${each.process.pid}`]));
  const env = { ...cluster.env, ...pids, PATH: join(cwd, "bin") + delimiter + process.env.PATH };
  const run = (command: string, args: string[]) =>
    spawnForTest(command, args, { cwd, env, stdio: ["ignore", "pipe", "pipe"] }).outcome;

  // A reader is likely to run the README's program again.
  const again = path === "README.md" ? examples.filter(({ language }) => language === "ts") : [];
  for (const example of [...examples, ...again]) {
    const place = `${path}:${example.line}`;
    if (example.language === "ts") {
      writeFileSync(join(cwd, "example.ts"), onCluster(programOf(example), cluster));
      const { code, stderr } = await run(process.execPath, ["--import", TSX, "example.ts"]);
      expect(code, `${place}\n${stderr}`).toBe(0);
      continue;
    }
    for (const { command, output } of stepsOf(onCluster(example.text, cluster))) {
      // These would start a second cluster on the default ports, or work on the checkout.
      expect(command, `${place} needs <!-- not run: the reason -->`).not.toMatch(/^(npm|git) |\bcatena up\b/);
      const { code, stdout } = await run("bash", ["-o", "pipefail", "-c", `exec 2>&1\n${command}`]);
      expect(code, `${place}: ${command}\n${stdout}`).toBe(0);
      if (!outputMatches(output, stdout)) expect(stdout, `${place}: ${command}`).toBe(output);
    }
  }
});

const programs = pages().flatMap(({ path, examples }) =>
  examples
    .filter(({ language }) => language === "ts")
    .map((example) => ({ name: `${path.replace("/", "-")}-${example.line}.ts`, text: programOf(example) })),
);

test.runIf(programs.length > 0)("the TypeScript examples compile in strict mode", async () => {
  const cwd = makeProject();
  for (const { name, text } of programs) writeFileSync(join(cwd, name), text);
  const flags = "--noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node".split(" ");
  const args = [join(ROOT, "node_modules/typescript/bin/tsc"), ...flags, ...programs.map(({ name }) => name)];
  expect(await spawnForTest(process.execPath, args, { cwd }).outcome).toMatchObject({ code: 0, stdout: "" });
});

test("the runner finds the blocks that should run, and notices wrong output", () => {
  const page = "```sh\na\n```\n\n<!-- not run: no -->\n\n```ts\nb\n```\n\n```console\n$ c \\\n  d\ne\n$ f\n```\n";
  const [only, ...others] = examplesOf(page);
  expect([only.line, others]).toEqual([11, []]);
  expect(stepsOf(only.text)).toEqual([
    { command: "c \\\n  d", output: "e\n" },
    { command: "f", output: "" },
  ]);
  expect(outputMatches("Published ... (3 copies).\n...\n", "Published a:1 (3 copies).\nmore\n")).toBe(true);
  expect(outputMatches("Published ... (3 copies).\n", "Published a:1 (2 copies).\n")).toBe(false);
  expect(outputMatches("", "a surprise\n")).toBe(false);
});
