import { setTimeout as sleep } from "node:timers/promises";
import { crc32 } from "node:zlib";
import { CatenaError } from "../../protocol/errors.js";
import type { DatabaseAddress } from "./database-address.js";
import type { Session } from "./session.js";

/** "Cate" in ASCII: the first half of the advisory lock's key. The second stands for the schema. */
const LOCK_CLASS = 0x43617465;
const keyOf = (schema: string): number[] => [LOCK_CLASS, crc32(schema) >>> 1];

/** A live writer makes a query at least this often, which is how a newcomer tells it from a dead one. */
export const PING_MS = 500;
const LIVE_HOLDER_WAIT_MS = 2000;
/** Longer than the server's keepalives take to drop the session of a vanished host. */
const SILENT_HOLDER_WAIT_MS = 15_000;

const HOLDER = `
  select l.pid, a.application_name as label, a.state, a.query_start::text as started, host(a.client_addr) as host
  from pg_locks l left join pg_stat_activity a using (pid)
  where l.locktype = 'advisory' and l.granted and l.classid = $1 and l.objid = $2 and l.objsubid = 2
    and l.database = (select oid from pg_database where datname = current_database())`;

const END_EARLIER_SESSIONS = `
  select pg_terminate_backend(pid) from pg_stat_activity
  where application_name = $1 and usename = session_user and pid <> pg_backend_pid()`;

interface Holder {
  pid: number;
  label: string | null;
  state: string | null;
  started: string | null;
  host: string | null;
}

export async function lockHolder(session: Session, schema: string): Promise<Holder | undefined> {
  return (await session.query<Holder>({ text: HOLDER }, keyOf(schema)))[0];
}

/**
 * Makes `session` the only writer. Commits travel on the session that holds the lock, and the server frees the lock
 * only when that session is over: so once it is taken, every earlier commit has either happened or never will.
 */
export async function takeWriterLock(session: Session, address: DatabaseAddress, label: string): Promise<void> {
  // Only the login may see and end its own sessions, not a role that it has been set to act as.
  await session.query({ text: "set role none" });
  await session.query({ text: END_EARLIER_SESSIONS }, [label]);
  await waitForLock(session, address, label);
  await session.query({ text: "reset role" });
}

async function waitForLock(session: Session, address: DatabaseAddress, label: string): Promise<void> {
  const began = performance.now();
  let first: Holder | undefined;
  for (; ; await sleep(25)) {
    const text = "select pg_try_advisory_lock($1, $2) as taken";
    const [attempt] = await session.query<{ taken: boolean }>({ text }, keyOf(address.schema));
    if (attempt?.taken) return;

    const holder = await lockHolder(session, address.schema);
    if (!holder) continue;
    if (first?.pid !== holder.pid) first = holder;
    const live = holder.started !== first.started;
    if (performance.now() - began < (live ? LIVE_HOLDER_WAIT_MS : SILENT_HOLDER_WAIT_MS)) continue;

    if (holder.label === label || (!live && holder.state === "active")) {
      throw new CatenaError(
        "unavailable",
        `PostgreSQL at ${address.place} is still busy with a statement of an earlier connection (backend ` +
          `${holder.pid}). Check its disk and its locks; the repository resumes by itself.`,
      );
    }
    throw new CatenaError(
      "storage_refused",
      `The database at ${address.place} (schema "${address.schema}") is in use by another repository process ` +
        `(backend ${holder.pid}${holder.host ? `, from ${holder.host}` : ""}). Stop that process, or give each ` +
        "repository a database of its own.",
    );
  }
}
