// Writes the fixture of the current storage format. It runs Debian's PostgreSQL, which comes with pg_dump.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { STORAGE_FORMAT } from "../../../migrations/index.js";
import { Keyring } from "../../../services/cli/auth/keyring.js";
import { kindOf } from "../../../services/protocol/registry-keys.js";
import { DebianPostgres } from "../../support/debian-postgres.js";
import { POSTGRES_BIN } from "../../support/debian.js";
import { makeFolder, removeFolder } from "../../support/folders.js";
import { freePort } from "../../support/free-ports.js";
import { openPool, query } from "../../support/postgres.js";
import { waitFor } from "../../support/wait.js";
import { FixtureCluster, TOKEN_LIFE_MS } from "./fixture-cluster.js";
import { contents, fixtureOf, REPOSITORIES } from "./fixture.js";
import * as history from "./history.js";

const fixture = fixtureOf(STORAGE_FORMAT);
if (existsSync(fixture.folder)) throw new Error(`${fixture.folder} exists. A released fixture is never rewritten.`);
if (!POSTGRES_BIN) throw new Error("This needs Debian's postgresql. Run .ci/install-packages.");

async function live(cluster: FixtureCluster, url: string): Promise<void> {
  const client = await cluster.start(url);
  await history.orders(client, cluster);
  await history.totalOrder(client, cluster);
  await history.overflow(client);
  await history.topics(client);
  await history.rights(client, cluster);
  const pool = openPool(url);
  await history.outboxAndInbox(client, pool).finally(() => pool.end());
  for (const schema of REPOSITORIES) {
    const large = `select from ${schema}.batches where bytes > 100000`;
    await waitFor("the dropped message's row to be freed", async () => (await query(url, large)).length === 0);
  }
  await history.sharedWork(client);
  // As in a power cut: no one hands anything back.
  await Promise.all(cluster.repositories.map((repository) => repository.kill()));
}

async function demandCoverage(url: string): Promise<void> {
  const empty = Object.entries(await contents(url)).flatMap(([table, rows]) => (rows.length > 0 ? [] : [table]));
  const keys = await query<{ key: Buffer }>(url, "select key from r1.registry");
  const stored = new Set(keys.map(({ key }) => kindOf(key.toString())));
  const absent = [..."abcdefghijklmnopqrstuvwxyz"].map(kindOf).filter((kind) => kind && !stored.has(kind));
  if (empty.length + absent.length > 0) throw new Error(`history.ts leaves out: ${[...empty, ...absent].join(", ")}.`);
}

/** Plain SQL that any driver can run. */
function dump(url: string): string {
  const options = ["--column-inserts", "--rows-per-insert=100", "--no-owner", "--no-privileges", url];
  const text = execFileSync(`${POSTGRES_BIN}/pg_dump`, options, { encoding: "utf8" });
  return text.replace(/^(--.*|\\(un)?restrict .*|SET transaction_timeout.*)?\n/gm, "");
}

const folder = makeFolder();
const postgres = new DebianPostgres();
const keys = Keyring.create(join(folder, "keys"), TOKEN_LIFE_MS);
const cluster = new FixtureCluster(keys);
try {
  const port = await freePort();
  const settings = { POSTGRES_USER: "catena", POSTGRES_PASSWORD: "catena", POSTGRES_DB: "catena" };
  await postgres.start(join(folder, "postgres"), port, settings);
  const url = `postgres://catena:catena@127.0.0.1:${port}/catena`;
  await live(cluster, url);
  await demandCoverage(url);
  const text = dump(url);
  mkdirSync(fixture.folder);
  writeFileSync(fixture.dump, text);
  writeFileSync(fixture.keys, readFileSync(join(keys.folder, "authority.json")));
  console.log(`Wrote ${fixture.folder}.`);
} catch (error) {
  console.error(cluster.log, error);
  process.exitCode = 1;
} finally {
  await postgres.stop();
  removeFolder(folder);
}
// Exiting ends the broker. The clients would wait for repositories that are gone.
process.exit();
