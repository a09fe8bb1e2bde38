import { randomInt } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { Random } from "../chaos/random.js";
import type { TestCluster } from "../support/cluster.js";
import { openPool } from "../support/postgres.js";
import { ROOT, spawnForTest, type TestProcess } from "../support/processes.js";
import { waitFor } from "../support/wait.js";
import type { Application } from "./fixture.js";

const SEED = process.env.SEED ?? randomInt(2 ** 31);
const ROUNDS = Number(process.env.ROUNDS ?? 2);

export function bankTests(cluster: TestCluster, application: Application) {
  test(
    `applies each transfer once while everything is killed (SEED=${SEED})`,
    { timeout: ROUNDS * 90_000 },
    async () => {
      const random = new Random(SEED);
      const env = { ...cluster.env, DATABASE_URL: application.url };
      const run = (name: string, ...args: string[]) =>
        spawnForTest(process.execPath, [`examples/bank/${name}.js`, ...args], { cwd: ROOT, env });
      const pool = openPool(application.url, { max: 1 });
      onTestFinished(() => pool.end());
      const count = async (table: string) =>
        (await pool.query(`select count(*)::int from bank.${table}`)).rows[0].count as number;
      const progress = async () => {
        const before = await count("entries");
        await waitFor("more transfers to be applied", async () => (await delay(100), await count("entries")) > before);
      };
      const { admin } = await cluster.connect();
      await admin.createTopic("transfers", { repositories: cluster.repositories.map(({ name }) => name) });
      expect(await run("setup").outcome).toMatchObject({ code: 0 });

      const tellers = [0, 1].map((at) => run("teller", `t${at}`, "1000000"));
      const ledgers = [0, 1].map(() => run("ledger"));
      // Each of these draws its choices at once, so that the seed fixes them however the kills interleave.
      const replace =
        (processes: TestProcess[], start: (at: number) => TestProcess, at = random.between(0, 1)) =>
        async () => {
          processes[at].signal("SIGKILL");
          expect(await processes[at].outcome).toMatchObject({ signal: "SIGKILL" });
          processes[at] = start(at);
        };
      const killTeller = () => replace(tellers, (at) => run("teller", `t${at}`, "1000000"));
      const killLedger = () => replace(ledgers, () => run("ledger"));
      const killBroker =
        (broker = random.pick(cluster.brokers)) =>
        () =>
          broker.restart();
      const killRepository =
        (repository = random.pick(cluster.repositories), withDatabase = random.between(0, 1)) =>
        async () => {
          await (withDatabase ? repository.crash() : repository.kill());
          await progress();
          await repository.start();
        };
      const inTurn = async (kills: (() => Promise<void>)[]) => {
        for (const kill of kills) await progress().then(kill);
      };
      for (let round = 0; round < ROUNDS; round++) {
        const programs = [killTeller(), killLedger(), killLedger()];
        await Promise.all([programs, [killBroker(), killRepository()]].map((kills) => inTurn(random.shuffle(kills))));
      }

      for (const teller of tellers) teller.signal("SIGKILL");
      await Promise.all(tellers.map(({ exited }) => exited));
      // These order nothing more, and end once the outbox is empty.
      for (const last of [run("teller", "t0", "0"), run("teller", "t1", "0")])
        expect(await last.outcome).toMatchObject({ code: 0 });
      await waitFor("the ledger", async () => (await admin.subscription("transfers", "ledger")).pending === 0);
      const transfers = await count("transfers");
      expect(transfers).toBeGreaterThan(ROUNDS * 5);
      expect(await run("audit").outcome).toMatchObject({
        code: 0,
        stdout: `transfers: ${transfers}\nnot applied: 0\napplied twice: 0\nnever ordered: 0\nout of order: 0\nwrong balances: 0\n`,
      });

      // Kills cause duplicates only by luck. A replay is sure to.
      const recent = await admin.messages("transfers", { limit: 50 });
      await admin.seek("transfers", "ledger", new Date(recent.at(-1)!.publishedAt));
      await waitFor("the replay", async () => (await admin.subscription("transfers", "ledger")).pending === 0);
      expect(ledgers.map(({ stdout }) => stdout).join("")).toContain("came again");
      expect(await count("entries")).toBe(transfers);

      await pool.query(
        `insert into bank.entries (teller, number) select teller, number from bank.entries limit 1;
      update bank.accounts set cents = cents + 1 where id = 1`,
      );
      expect(await run("audit").outcome).toMatchObject({
        code: 1,
        stdout: expect.stringMatching(/applied twice: 1\n[^]*wrong balances: 1/),
      });
      console.info(`${transfers} transfers and ${ROUNDS * 5} kills.`);
    },
  );
}
