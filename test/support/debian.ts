import { spawnSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { beforeEach } from "vitest";

export const PYTHON = "/usr/bin/python3";
export const PGBOUNCER = "/usr/sbin/pgbouncer";

/** The newest of Debian's PostgreSQL servers. Unlike the embedded one, it comes with pg_dump. */
export const POSTGRES_BIN = (existsSync("/usr/lib/postgresql") ? readdirSync("/usr/lib/postgresql") : [])
  .sort((a, b) => Number(b) - Number(a))
  .map((version) => `/usr/lib/postgresql/${version}/bin`)
  .find((folder) => existsSync(`${folder}/initdb`));

const PROBES = {
  curl: ["curl", "--version"],
  openssl: ["openssl", "version"],
  chromium: ["chromium", "--version"],
  pgbouncer: [PGBOUNCER, "--version"],
  postgresql: [`${POSTGRES_BIN}/pg_dump`, "--version"],
  prometheus: ["promtool", "--version"],
  "protobuf-compiler": ["protoc", "--version"],
  "python3-protobuf": [PYTHON, "-c", "import google.protobuf"],
  "python3-zmq": [PYTHON, "-c", "import zmq"],
};

/** Skips the tests of this file or `describe` when a package is missing, or with CI=true fails them. */
export function needPackages(...names: (keyof typeof PROBES)[]): boolean {
  const missing = names.filter((name) => spawnSync(PROBES[name][0], PROBES[name].slice(1)).status !== 0);
  if (missing.length === 0) return true;
  const reason = `This needs Debian's ${missing.join(" and ")}.`;
  beforeEach(({ skip }) => {
    if (process.env.CI === "true") throw new Error(reason);
    skip(reason);
  });
  return false;
}
