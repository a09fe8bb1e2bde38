import { CatenaError } from "../../protocol/errors.js";
import { LIMITS } from "../../protocol/limits.js";
import type { Session } from "./session.js";

const OLDEST_SERVER = 15;
/** A pooler's other clients can make a few rounds look like sessions of our own. */
const POOLER_ROUNDS = 20;

export async function backendOf(session: Session): Promise<number> {
  const [row] = await session.query<{ pid: number }>({ text: "select pg_backend_pid() as pid" });
  return row!.pid;
}

export function poolerError(place: string): CatenaError {
  return new CatenaError(
    "storage_refused",
    `The connection to ${place} goes through a pooler that shares server sessions, such as PgBouncer in transaction ` +
      "mode, so nothing could keep a second writer out. Connect to PostgreSQL directly, or use session pooling.",
  );
}

/** Runs before anything is set or locked, since a pooler would pass that on to its other clients. */
export async function refuseSharedSession(writer: Session, another: () => Session, place: string): Promise<void> {
  const backend = await backendOf(writer);
  // A pooler makes up the process id that it greets a client with.
  if (backend === (writer.client as { processID?: number }).processID) return;
  const other = another();
  await other.connect();
  const moved = async (): Promise<boolean> => (await backendOf(writer)) !== backend;
  let shared = false;
  // The writer asks twice, since a pooler that takes its servers in turn can keep step with two clients.
  for (let round = 0; round < POOLER_ROUNDS && !shared; round++)
    shared = (await backendOf(other)) === backend || (await moved()) || (await moved());
  await other.close();
  if (shared) throw poolerError(place);
}

export async function refuseUnfitServer(session: Session, place: string): Promise<void> {
  const text = `select current_setting('server_version_num')::int / 10000 as major,
    current_setting('transaction_read_only')::boolean as read_only`;
  const [server] = await session.query<{ major: number; read_only: boolean }>({ text });
  if (server!.major < OLDEST_SERVER) {
    throw new CatenaError(
      "storage_refused",
      `The server at ${place} is PostgreSQL ${server!.major}. Use PostgreSQL ${OLDEST_SERVER} or later.`,
    );
  }
  if (server!.read_only) {
    throw new CatenaError(
      "unavailable",
      `PostgreSQL at ${place} is read-only, or a standby. Make it writable, or name the primary in the database URL.`,
    );
  }
}

/** Makes the session's commits wait for the disk, and returns warnings about what only the server's owner can set. */
export async function demandDurability(session: Session, place: string): Promise<string[]> {
  const text = "select current_setting('synchronous_commit') as level, current_setting('fsync')::boolean as fsync";
  const [server] = await session.query<{ level: string; fsync: boolean }>({ text });
  // Set even when it is on already: a session's own setting outlasts a reload of the server's.
  await session.set({ synchronous_commit: server!.level === "remote_apply" ? server!.level : "on" });
  if (server!.fsync) return [];
  return [`PostgreSQL at ${place} runs with fsync off, so a power cut can lose acknowledged messages. Turn fsync on.`];
}

/** Throws unless the disk takes the largest batch. The rollback, or the end of the session, gives the space back. */
export async function demandSpace(session: Session): Promise<void> {
  const text = `begin;
    create unlogged table space_probe (filler text);
    alter table space_probe alter filler set storage external;
    insert into space_probe values (repeat('x', ${LIMITS.batchBytes}));
    rollback`;
  await session.query({ text });
}
