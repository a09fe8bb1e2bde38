import { expect, onTestFinished, test } from "vitest";
import { openPool, TestPostgres } from "../support/postgres.js";

test("a test's pool that has ended throws nothing when the server then ends its session", async () => {
  const postgres = await TestPostgres.start();
  onTestFinished(() => postgres.stop());
  const pool = openPool(postgres.url);
  const connection = await pool.connect();
  const { pid } = (await connection.query("select pg_backend_pid() as pid")).rows[0];
  const broken = new Promise((resolve) => connection.on("error", resolve));
  connection.release();

  postgres.freeze();
  await pool.end();
  process.kill(pid, "SIGTERM");
  postgres.thaw();
  expect(await broken).toMatchObject({ code: "57P01" });
});
