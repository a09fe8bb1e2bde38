import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { pino } from "pino";
import { type EmbeddedPostgres, startEmbeddedPostgres } from "../../services/cli/postgres/embedded-postgres.js";
import { sendSignal } from "../../services/cli/postgres/postmaster.js";
import { copyTemplate } from "./database-template.js";

/** Runs one statement on a connection of its own. */
export async function query<Row extends pg.QueryResultRow>(url: string, text: string, values?: unknown[]) {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 5000 });
  client.on("error", () => undefined);
  try {
    await client.connect();
    return (await client.query<Row>(text, values)).rows;
  } finally {
    await client.end();
  }
}

/** A pool's `end` resolves before its connections have closed, so a server that stops next can still break them. */
export const openPool = (url: string, settings: pg.PoolConfig = {}) =>
  new pg.Pool({ connectionString: url, ...settings }).on("error", () => undefined);

/** A real PostgreSQL in a temporary folder. */
export class TestPostgres {
  private databases = 0;
  private frozen: number[] = [];

  private constructor(
    readonly directory: string,
    private readonly server: EmbeddedPostgres,
  ) {}

  static async start() {
    const directory = mkdtempSync(join(tmpdir(), "catena-test-postgres-"));
    copyTemplate(directory);
    return new TestPostgres(directory, await startEmbeddedPostgres({ directory, log: pino({ level: "silent" }) }));
  }

  /** The superuser's URL. */
  get url() {
    return this.server.url;
  }

  /** The URL of an empty database, for an ordinary role of the same name that owns it. */
  async freshDatabase() {
    const name = `test_${++this.databases}`;
    await query(this.url, `create role ${name} login password 'secret-${name}'`);
    await query(this.url, `create database ${name} owner ${name}`);
    return Object.assign(new URL(this.url), { username: name, password: `secret-${name}`, pathname: name }).href;
  }

  /** SIGKILL for every process of the server. It comes back by itself, at the same URL. */
  kill() {
    for (const pid of this.halt()) sendSignal(pid, "SIGKILL");
    this.frozen = [];
  }

  /** Kills the server, and waits until it is back. */
  async restart() {
    this.kill();
    await this.untilUp();
  }

  /** Connections stay open and get no answer, until `thaw`. */
  freeze() {
    this.frozen = this.halt();
  }

  thaw() {
    for (const pid of this.frozen.splice(0)) sendSignal(pid, "SIGCONT");
  }

  async untilUp() {
    for (const deadline = Date.now() + 60_000; ; await sleep(25)) {
      try {
        return void (await query(this.url, "select"));
      } catch (error) {
        if (Date.now() > deadline) throw error;
      }
    }
  }

  async stop() {
    this.thaw();
    await this.server.stop();
    rmSync(this.directory, { recursive: true, force: true });
  }

  /** The parent is stopped first, so that it starts no child while they are listed. */
  private halt() {
    const parent = this.server.pid;
    if (parent === undefined) return [];
    sendSignal(parent, "SIGSTOP");
    const children = execFileSync("ps", ["-A", "-o", "pid=,ppid="], { encoding: "utf8" })
      .split("\n")
      .map((line) => line.trim().split(/\s+/).map(Number))
      .flatMap(([pid, ppid]) => (ppid === parent ? [pid!] : []));
    for (const pid of children) sendSignal(pid, "SIGSTOP");
    return [...children, parent];
  }
}
