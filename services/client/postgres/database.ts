import { CompiledQuery } from "kysely";
import type { ClientBase, Pool } from "pg";
import { CatenaError } from "../../protocol/errors.js";
import { invalid } from "../options.js";

/** A `Kysely` or its `Transaction`. It is known by its shape, since the application may have another version. */
export interface KyselyDatabase<Transaction = unknown> {
  readonly isTransaction: boolean;
  executeQuery(query: never): Promise<{ rows: unknown[] }>;
  transaction(): { execute<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> };
}

/** A `pg` Client, PoolClient or Pool; or a `Kysely` or its `Transaction`. */
export type Database = ClientBase | Pool | KyselyDatabase;

const UNDEFINED_TABLE = "42P01";
export const NO_TRANSACTION = "25P01";
export const SERIALIZATION_FAILURE = "40001";

/** An expression that makes its own transaction wait for the disk, on a connection that would not. */
export const DURABLY = `case current_setting('synchronous_commit')
  when 'off' then set_config('synchronous_commit', 'on', true) end`;

const has = (value: unknown, name: string): boolean => typeof value === "object" && value !== null && name in value;

export const isKysely = (database: Database): database is KyselyDatabase => has(database, "executeQuery");

export const sqlStateOf = (error: unknown): unknown => (error as { code?: unknown } | undefined)?.code;

export function checkPool(what: string, database: Database): void {
  if (isKysely(database) ? database.isTransaction : !has(database, "totalCount"))
    throw invalid(`${what} needs connections of its own. Give it a pg Pool, or a Kysely that is not a transaction.`);
}

/** The driver's errors pass unchanged, because applications retry transactions by their SQLSTATE. */
export async function query<Row>(database: Database, text: string, values: unknown[] = []): Promise<Row[]> {
  if (!isKysely(database) && !has(database, "query"))
    throw invalid("The database must be a pg Client, PoolClient or Pool, or a Kysely or its Transaction.");
  try {
    const { rows } = isKysely(database)
      ? await database.executeQuery(CompiledQuery.raw(text, values) as never)
      : await database.query(text, values);
    return rows as Row[];
  } catch (cause) {
    if (sqlStateOf(cause) !== UNDEFINED_TABLE) throw cause;
    const message = `A table is missing: ${(cause as Error).message}. Call install() on this database first.`;
    throw new CatenaError("not_found", message, { cause });
  }
}
