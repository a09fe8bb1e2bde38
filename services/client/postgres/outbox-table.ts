import type { Draft } from "../../protocol/batch-builder.js";
import { LIMITS, MIB } from "../../protocol/limits.js";
import { topicOf } from "../../protocol/subjects.js";
import { invalid } from "../options.js";
import type { MessageOptions } from "../types.js";
import { type Database, DURABLY, query } from "./database.js";
import type { Schema } from "./schema.js";

const BATCH = { rows: 500, bytes: MIB };

/** A crash that undoes an asynchronous commit gives its positions out again. This tells the new rows from the old. */
const STAMP = "encode(timestamptz_send(created), 'hex')";

export interface OutboxRow {
  position: string;
  stamp: string;
  id: string;
  subject: string;
  options: Omit<MessageOptions, "id"> | null;
  data: Buffer;
  /** The named publisher that was about to send it. */
  publisher: string | null;
}

/** Type parsers and Kysely plugins are the application's, and they seldom touch bytes: so results travel as bytes. */
const asBytes = (json: string): string => `convert_to(${json}::text, 'UTF8')`;
const positionsOf = (rows: OutboxRow[]): string[] => rows.map(({ position }) => position);

/** In binary mode the driver decodes bytes as UTF-8, and replaces those that are not. */
function bytesOf(value: unknown): Buffer {
  if (Buffer.isBuffer(value)) return value;
  throw invalid(
    "The outbox's pool does not read bytea as a Buffer. Give it one without the option binary, and with pg's own " +
      "type parser for bytea.",
  );
}

const parse = <Value>({ json }: { json: unknown }): Value => JSON.parse(bytesOf(json).toString()) as Value;

/**
 * All the outbox's SQL. There is no cursor for a slow transaction to fall behind: a row is pending until it is deleted.
 * Each of the relay's statements stands alone and may be repeated.
 */
export class OutboxTable {
  readonly #rows: string;
  readonly #lease: string;

  constructor(private readonly schema: Schema) {
    this.#rows = schema.table("catena_outbox");
    this.#lease = schema.table("catena_outbox_lease");
  }

  install(database: Database): Promise<void> {
    // `options` is json, which can hold the NUL that a key or header may have. Neither text nor jsonb can.
    return this.schema.install(
      database,
      this.#rows,
      `create table if not exists ${this.#rows} (
        position bigint generated always as identity primary key,
        topic text collate "C" not null,
        subject text not null,
        id text not null,
        options json not null,
        data bytea not null,
        created timestamptz not null default now(),
        publisher text,
        catenation bigint,
        failure text
      ) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000);
      create index if not exists catena_outbox_pending on ${this.#rows} (topic, position) where failure is null;
      create table if not exists ${this.#lease} (
        single boolean primary key default true check (single),
        holder text not null,
        until timestamptz not null
      );`,
    );
  }

  async insert(database: Database, { subject, id, key, headers, data }: Draft): Promise<void> {
    const options = { key, headers: Object.fromEntries(headers.map(({ name, value }) => [name, value])) };
    await query(database, `insert into ${this.#rows} (topic, subject, id, options, data) values ($1, $2, $3, $4, $5)`, [
      topicOf(subject),
      subject,
      id,
      JSON.stringify(options),
      Buffer.from(data),
    ]);
  }

  async count(database: Database): Promise<{ pending: number; failed: number }> {
    const counts = "json_build_object('pending', count(*) - count(failure), 'failed', count(failure))";
    const [row] = await query<{ json: Buffer }>(database, `select ${asBytes(counts)} as json from ${this.#rows}`);
    return parse(row!);
  }

  /** Throws if bytes would not arrive whole. Only a statement with a parameter is answered in binary mode. */
  async checkBytes(database: Database): Promise<void> {
    const [row] = await query<{ data: unknown }>(database, "select $1::bytea as data", [Buffer.of(0)]);
    bytesOf(row!.data);
  }

  /** The topics with pending rows, at one index probe each. */
  async topics(database: Database): Promise<string[]> {
    const first = `select min(topic) from ${this.#rows} where failure is null`;
    const rows = await query<{ json: Buffer }>(
      database,
      `with recursive found (name) as (
        ${first} union all select (${first} and topic > name) from found where name is not null
      ) select ${asBytes("to_json(name)")} as json from found where name is not null`,
    );
    return rows.map((row) => parse(row));
  }

  /** The topic's oldest pending rows. */
  async batch(database: Database, topic: string): Promise<OutboxRow[]> {
    const fields = `json_build_object('position', position::text, 'stamp', ${STAMP},
      'id', id, 'subject', subject, 'options', options, 'publisher', publisher)`;
    const rows = await query<{ json: Buffer; data: Buffer }>(
      database,
      `select ${asBytes(fields)} as json, substring(data for ${LIMITS.payloadBytes + 1}) as data from (
        select *, sum(bytes) over (order by position) - bytes as before from (
          select *, octet_length(data) + octet_length(options::text) as bytes from ${this.#rows}
          where topic = $1 and failure is null order by position limit ${BATCH.rows}
        ) oldest
      ) summed where before < ${BATCH.bytes} order by position`,
      [topic],
    );
    return rows.map((row) => ({ ...parse<OutboxRow>(row), data: bytesOf(row.data) }));
  }

  /**
   * Notes that the rows will be the publisher's next messages after `last`. False if any is gone or another's.
   * Waiting for the disk covers the commits that made the rows too, so a crash can undo nothing that was sent.
   */
  async assign(database: Database, rows: OutboxRow[], publisher: string, last: number): Promise<boolean> {
    const assigned = await query(
      database,
      `update ${this.#rows} set publisher = $2, catenation = $3::bigint + array_position($1::bigint[], position)
      where position = any ($1::bigint[]) and ${STAMP} = ($4::text[])[array_position($1::bigint[], position)]
        and (publisher is null or publisher = $2) returning ${DURABLY}`,
      [positionsOf(rows), publisher, last, rows.map(({ stamp }) => stamp)],
    );
    return assigned.length === rows.length;
  }

  /** Of these rows of the publisher's, deletes those up to its message `last`, and frees the others. */
  async settle(database: Database, rows: OutboxRow[], publisher: string, last: number): Promise<void> {
    const own = "position = any ($1::bigint[]) and publisher = $2";
    await query(
      database,
      `with stored as (delete from ${this.#rows} where ${own} and catenation <= $3)
      update ${this.#rows} set publisher = null, catenation = null where ${own} and catenation > $3`,
      [positionsOf(rows), publisher, last],
    );
  }

  /** False if the row is gone. */
  async setAside(database: Database, { position, stamp }: OutboxRow, failure: string): Promise<boolean> {
    const text = `update ${this.#rows} set failure = $3 where position = $1 and ${STAMP} = $2 returning true`;
    return (await query(database, text, [position, stamp, failure])).length > 0;
  }

  /** Takes or renews the lease, by the database's clock. False if another relay has it. */
  async lease(database: Database, holder: string, leaseMs: number): Promise<boolean> {
    const free = "(holder = $1 or until <= now())";
    // The first test keeps a relay that stands by from locking the row, which is a write, each time that it asks.
    const taken = await query(
      database,
      `insert into ${this.#lease} as lease (holder, until) select $1, now() + $2::float8 * interval '1 millisecond'
      where not exists (select from ${this.#lease} where not ${free})
      on conflict (single) do update set holder = excluded.holder, until = excluded.until
      where lease.holder = $1 or lease.until <= now() returning true`,
      [holder, leaseMs],
    );
    return taken.length > 0;
  }

  async release(database: Database, holder: string): Promise<void> {
    await query(database, `update ${this.#lease} set until = '-infinity' where holder = $1`, [holder]);
  }
}
