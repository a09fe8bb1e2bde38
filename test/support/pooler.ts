import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { serverAccount } from "../../services/cli/postgres/account.js";
import { PGBOUNCER } from "./debian.js";
import { testFolder } from "./folders.js";
import { freePort } from "./free-ports.js";
import { query } from "./postgres.js";
import { spawnForTest } from "./processes.js";
import { waitFor } from "./wait.js";

/** Puts a PgBouncer before a database of `freshDatabase`, for the current test, and gives its URL. */
export async function startPooler(database: string, ...settings: string[]) {
  const direct = new URL(database);
  const { username, password } = direct;
  const [folder, port] = [testFolder(), await freePort()];
  const lines = [
    `[databases]\n${username} = host=127.0.0.1 port=${direct.port}\n[pgbouncer]`,
    `listen_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users`,
    ...settings,
  ];
  writeFileSync(join(folder, "users"), `"${username}" "${password}"\n`);
  writeFileSync(join(folder, "pooler.ini"), `${lines.join("\n")}\n`);
  spawnForTest(PGBOUNCER, ["pooler.ini"], { ...serverAccount(folder), cwd: folder });
  const url = Object.assign(direct, { port }).href;
  await waitFor("the pooler", () => query(url, "select"));
  return url;
}
