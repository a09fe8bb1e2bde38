import { randomUUID } from "node:crypto";
import { CatenaError, quote } from "../../protocol/errors.js";
import { draftsOf, resolveSubject } from "../drafts.js";
import { invalid } from "../options.js";
import type { Client, OutgoingMessage, Publisher } from "../types.js";
import type { Database } from "./database.js";
import type { OutboxRow, OutboxTable } from "./outbox-table.js";
import { Retries } from "./retries.js";

export interface Surroundings {
  table: OutboxTable;
  database: Database;
  client: Client;
  signal: AbortSignal;
  report: (error: unknown) => void;
}

const newName = (): string => `outbox-${randomUUID()}`;
const messageOf = ({ options, subject, data, id }: OutboxRow): OutgoingMessage => ({ ...options, subject, data, id });

/**
 * Sends one topic's rows. A topic forgets message ids, but never a named publisher's count. So each row is first marked
 * with the publisher and catenation that it will have, and whoever finds a marked row asks that name how far it got.
 * A name publishes in one epoch only: with two, a partition could give one catenation to two rows, and lose one.
 */
export class TopicSender {
  #name = newName();
  #publisher: Publisher | undefined;
  readonly #retries: Retries;

  constructor(
    private readonly topic: string,
    private readonly surroundings: Surroundings,
  ) {
    this.#retries = new Retries(surroundings.signal, surroundings.report);
  }

  /** Deals with one batch, or reports why not and backs off. */
  async step(): Promise<void> {
    const { table, database } = this.surroundings;
    try {
      const rows = await table.batch(database, this.topic);
      const earlier = rows.find(({ publisher }) => publisher !== null)?.publisher ?? undefined;
      if (earlier === undefined) await this.#send(await this.#publishable(rows));
      else await this.#recover(rows, earlier);
      this.#retries.succeeded();
    } catch (error) {
      await this.#retries.failed(error);
    }
  }

  async close(): Promise<void> {
    const publisher = this.#publisher;
    [this.#publisher, this.#name] = [undefined, newName()];
    await publisher?.close();
  }

  /** Opening the name fences its owner, so the count is final. */
  async #recover(rows: OutboxRow[], name: string): Promise<void> {
    const { table, database, client, signal } = this.surroundings;
    if (name === this.#name) await this.close();
    const earlier = await client.publisher(this.topic, { name, signal });
    const { lastCatenation } = earlier;
    await earlier.close();
    await table.settle(database, rows, name, lastCatenation);
  }

  async #publishable(rows: OutboxRow[]): Promise<OutboxRow[]> {
    const { table, database, report } = this.surroundings;
    const sound: OutboxRow[] = [];
    for (const row of rows) {
      const fault = this.#faultOf(row);
      if (!fault) sound.push(row);
      else if (await table.setAside(database, row, fault.message)) {
        const what = `The outbox row at position ${row.position} was set aside: ${fault.message}`;
        report(new CatenaError(fault.code, `${what} Then set its failure to null, or delete it.`, { cause: fault }));
      }
    }
    return sound;
  }

  #faultOf(row: OutboxRow): CatenaError | undefined {
    try {
      draftsOf([messageOf(row)]);
      if (resolveSubject(row.subject).topic === this.topic) return undefined;
      return invalid(`The subject is not of the topic ${quote(this.topic)}. Correct one of them.`);
    } catch (error) {
      if (error instanceof CatenaError) return error;
      throw error;
    }
  }

  async #send(rows: OutboxRow[]): Promise<void> {
    if (rows.length === 0) return;
    const { table, database, client, signal } = this.surroundings;
    const publisher = (this.#publisher ??= await client.publisher(this.topic, { name: this.#name, signal }));
    const { name, lastCatenation } = publisher;
    try {
      // A mark that failed may yet commit, so these catenations must never go to other rows.
      const assigned = await this.#retries.persist(() => table.assign(database, rows, name, lastCatenation));
      if (!assigned) return await this.close();
      await publisher.publishAll(rows.map(messageOf), { timeoutMs: Infinity, signal });
    } catch (error) {
      await this.close();
      throw error;
    }
    await this.#retries.persist(() => table.settle(database, rows, name, lastCatenation + rows.length));
  }
}
