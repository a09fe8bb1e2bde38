import fs from "node:fs";
import { basename, join } from "node:path";
import { CatenaError } from "../../protocol/errors.js";
import type { Account } from "./account.js";
import type { Binaries } from "./binaries.js";
import type { Home } from "./home.js";
import { Program } from "./program.js";

export const ROLE = "catena";
const SCRATCH = "new-";
const NAMELESS_USER = /could not look up effective user ID/;

/** Leaves `home.data` a complete database that these binaries and this account can run. */
export async function prepareDataFolder(home: Home, binaries: Binaries, account: Account | undefined): Promise<void> {
  removeScratch(home);
  if (!fs.existsSync(home.data)) return initialize(home, binaries, account);

  const versionFile = join(home.data, "PG_VERSION");
  if (!fs.existsSync(versionFile)) {
    throw new CatenaError(
      "storage_refused",
      `The database in ${home.directory} is damaged: it has no PG_VERSION. Restore the folder from a backup, or ` +
        "start on an empty one to copy the data from the other repositories.",
    );
  }
  const major = fs.readFileSync(versionFile, "utf8").trim();
  if (major !== binaries.major) {
    throw new CatenaError(
      "storage_refused",
      `The database in ${home.directory} was made by PostgreSQL ${major}, and this Catena embeds PostgreSQL ` +
        `${binaries.major}. Run the Catena that made it, upgrade it with pg_upgrade, or start on an empty folder ` +
        "to copy the data from the other repositories.",
    );
  }

  // A backup that root put back belongs to root. The folder itself comes last, so an interruption is made good.
  if (account && fs.statSync(home.data).uid !== account.uid) {
    for (const name of [...fs.readdirSync(home.data, { recursive: true, encoding: "utf8" }), "."]) {
      fs.lchownSync(join(home.data, name), account.uid, account.gid);
    }
  }
  // Postgres insists, and a volume mounted for a group arrives group-writable.
  fs.chmodSync(home.data, 0o700);
}

/** The database gets its name only when it is whole, so an interrupted `initdb` leaves nothing but scratch. */
async function initialize(home: Home, binaries: Binaries, account: Account | undefined): Promise<void> {
  const scratch = fs.mkdtempSync(join(home.path, SCRATCH));
  const passwordFile = `${scratch}.password`;
  fs.writeFileSync(passwordFile, home.password(), { mode: 0o600 });
  if (account) for (const path of [scratch, passwordFile]) fs.chownSync(path, account.uid, account.gid);

  const args = [
    `--pgdata=${join(home.pathInChild, basename(scratch))}`,
    `--pwfile=${join(home.pathInChild, basename(passwordFile))}`,
    `--username=${ROLE}`,
    "--auth=scram-sha-256",
    "--encoding=UTF8",
    "--locale=C",
    // Records carry checksums of their own. Postgres would refuse a damaged page, and with it the repair from a peer.
    "--no-data-checksums",
    "--set=dynamic_shared_memory_type=mmap",
  ];
  const initdb = new Program(binaries.initdb, args, home, account);
  const { succeeded, how } = await initdb.ended;
  if (succeeded) {
    fs.renameSync(scratch, home.data);
    home.sync();
  }
  removeScratch(home);
  if (!succeeded) {
    const remedy = NAMELESS_USER.test(initdb.lastWords)
      ? "Give that user id an entry in /etc/passwd, or use --database."
      : "Check the folder's free space and permissions.";
    throw new CatenaError(
      "storage_refused",
      `No database could be made in ${home.directory} (${how}): ${initdb.lastWords} ${remedy}`,
    );
  }
}

function removeScratch(home: Home): void {
  for (const name of fs.readdirSync(home.path)) {
    try {
      if (name.startsWith(SCRATCH)) fs.rmSync(join(home.path, name), { recursive: true, force: true });
    } catch {
      // An `initdb` that outlived its parent is still writing there. The next start removes what it leaves.
    }
  }
}
