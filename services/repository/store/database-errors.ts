import { CatenaError } from "../../protocol/errors.js";

const DISK_FULL = "53100";
const CHECK_LOGIN = "Check the user and password in the database URL, and the server's pg_hba.conf.";
const CHECK_DATABASE = "Create the database, or correct its name in the URL.";

/** The SQLSTATEs, or their classes, that no amount of waiting cures while a database is being opened. */
const REFUSALS: Record<string, string> = {
  "28": CHECK_LOGIN,
  "3D000": CHECK_DATABASE,
  "42501": "Grant the role CREATE on the database, or make it the owner of the schema.",
  "42P07": "The schema holds tables that are not Catena's: choose another schema.",
  "42703": "The schema holds tables that are not Catena's: choose another schema.",
};

/** The same for failures that the driver reports without a SQLSTATE, or PgBouncer under the one that it gives to all. */
const DRIVER_REFUSALS: [RegExp, string][] = [
  [/^(SASL|password) authentication failed|^no such user/, CHECK_LOGIN],
  [/^no such database|^database ".*" does not exist/, CHECK_DATABASE],
  [/^unsupported startup parameter/, "Take it out of the database URL."],
  [/^SASL:|password must be/, "Give the role's password in the database URL or in PGPASSWORD."],
  [/does not support SSL/, "Turn on TLS at the server, or put sslmode=disable in the URL."],
  [/certificate/i, "Name the server's certificate authority with sslrootcert in the URL."],
];

/** A failure while opening: `storage_refused` if only the operator can cure it, otherwise `unavailable`. */
export function openingError(cause: unknown, place: string): CatenaError {
  if (cause instanceof CatenaError) return cause;
  const { code = "", message } = cause as { code?: string; message: string };
  const remedy =
    REFUSALS[code] ?? REFUSALS[code.slice(0, 2)] ?? DRIVER_REFUSALS.find(([pattern]) => pattern.test(message))?.[1];
  if (!remedy) return runningError(cause, place);
  return new CatenaError("storage_refused", `PostgreSQL at ${place} refused: ${message}. ${remedy}`, { cause });
}

export function runningError(cause: unknown, place: string): CatenaError {
  if (cause instanceof CatenaError) return cause;
  // A failure to connect to each of a host's addresses has a code and no message.
  const { code, message } = cause as { code?: string; message: string };
  const remedy = code === DISK_FULL ? "Free some space on its disk" : "Check that it is running and reachable";
  return new CatenaError(
    "unavailable",
    `PostgreSQL at ${place} is unavailable: ${message || code}. ${remedy}; the repository resumes by itself.`,
    { cause },
  );
}

export function isDiskFull(error: CatenaError): boolean {
  return (error.cause as { code?: string } | undefined)?.code === DISK_FULL;
}
