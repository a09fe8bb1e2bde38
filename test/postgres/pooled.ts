import { expect, onTestFinished } from "vitest";
import { testOn } from "../library/fixture.js";
import type { TestCluster } from "../support/cluster.js";
import { needPackages } from "../support/debian.js";
import { startPooler } from "../support/pooler.js";
import { openPool } from "../support/postgres.js";
import { numbers, textsToEnd } from "../support/reading.js";
import { type Application, openSchema } from "./fixture.js";

export function pooledTests(cluster: TestCluster, application: Application) {
  const test = testOn(cluster);
  needPackages("pgbouncer");

  test("the outbox and the inbox work in transaction mode, on the documented privileges", async ({ client, topic }) => {
    const user = await application.postgres.freshDatabase();
    const { username, pathname } = new URL(user);
    const url = Object.assign(new URL(application.postgres.url), { pathname }).href;
    const app = await openSchema({ ...application, url }, topic);
    const all = "select, insert, update, delete";
    await app.pool.query(
      `grant usage on schema "${topic}" to ${username}; grant insert on catena_outbox to ${username}`,
    );
    const connectionString = await startPooler(user, "pool_mode = transaction", "server_round_robin = 1");
    const pool = openPool(connectionString);
    onTestFinished(() => pool.end());
    const reader = await client.subscribe(topic);
    await app.outbox.publish(pool, topic, "0");

    await app.pool.query(`grant ${all} on catena_outbox, catena_outbox_lease, catena_inbox to ${username}`);
    const relay = app.relay(client, pool);
    for (const id of [...numbers(20, 1), "end"]) {
      const handle = () =>
        app.inbox.handle(pool, { subject: topic, id }, (transaction) => app.outbox.publish(transaction, topic, id));
      expect((await Promise.all([handle(), handle()])).sort()).toEqual([false, true]);
    }
    expect(await textsToEnd(reader)).toEqual(numbers(21));
    await app.emptied();
    await relay.close();
    expect(app.errors).toEqual([]);
  });
}
