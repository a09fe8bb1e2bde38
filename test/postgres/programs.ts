import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import type { TestCluster } from "../support/cluster.js";
import { examplesOf } from "../support/doc-examples.js";
import { ROOT, spawnForTest } from "../support/processes.js";
import type { Application } from "./fixture.js";

export function programTests(cluster: TestCluster, application: Application) {
  const run = (program: string, ...flags: string[]) =>
    spawnForTest(process.execPath, [...flags, "--input-type=module", "-e", program], {
      cwd: ROOT,
      env: { DATABASE_URL: application.url },
    }).outcome;

  test("the main entry loads neither pg nor kysely", async () => {
    const hook = `export function resolve(name, context, next) {
      if (name === "pg" || name === "kysely") throw new Error("It loaded " + name);
      return next(name, context);
    }`;
    const { stdout } = await run(`import { register } from "node:module";
      register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});
      for (const name of ["catena-mq", "catena-mq/postgres"])
        console.log(await import(name).then(() => "clean", (error) => error.message));`);
    expect(stdout).toBe("clean\nIt loaded kysely\n");
  });

  async function examples() {
    const { default: typescript } = await import("typescript");
    const page = readFileSync(join(ROOT, "docs/exactly-once.md"), "utf8").replace(/<!-- not run.*-->/g, "");
    return examplesOf(page)
      .filter(({ language }) => language === "ts")
      .map(({ text }) => text.replace("tcp://127.0.0.1:7700", cluster.broker.url))
      .map((text) => typescript.transpile(text, { target: typescript.ScriptTarget.ESNext }));
  }

  test("the examples of docs/exactly-once.md run", async () => {
    const outputs: string[] = [];
    for (const program of await examples()) {
      const { code, stdout, stderr } = await run(program);
      expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
      outputs.push(stdout);
    }
    expect(outputs).toEqual(["", "true\nfalse\n"]);
  });

  test("the documented Kysely pool drops a connection whose BEGIN timed out, so a later publish commits", async () => {
    const [setUp] = (await examples())[1].split("const client =");
    const { stdout } = await run(`${setUp}
      const { Outbox } = await import("catena-mq/postgres");
      const [outbox, inbox] = [new Outbox({ schema: "stalled" }), new Inbox("i", { schema: "stalled" })];
      await outbox.install(db);
      await inbox.install(db);

      const stalled = await pool.connect();
      stalled.connectionParameters.query_timeout = 100;
      stalled.release();
      process.kill(stalled.processID, "SIGSTOP");
      console.log(await inbox.handle(db, { subject: "t", id: "m" }, () => {}).catch(({ message }) => message));
      process.kill(stalled.processID, "SIGCONT");
      stalled.connectionParameters.query_timeout = 0;

      await outbox.publish(db, "t", "x");
      console.log((await outbox.backlog(new pg.Pool({ connectionString: process.env.DATABASE_URL }))).pending);
      process.exit();`);
    expect(stdout).toBe("Query read timeout\n1\n");
  });
}
