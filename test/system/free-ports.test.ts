import { expect, test } from "vitest";
import { ROOT, spawnForTest } from "../support/processes.js";

const TAKE_PORTS = `
  import { freePort } from "./test/support/free-ports.ts";
  const ports = [];
  while (ports.length < 400) {
    const first = await freePort(2);
    ports.push(first, first + 1);
  }
  console.log(ports.join(), "taken");
  process.stdin.resume();
`;

test("processes that run at once never get the same port, though no service listens on it yet", async () => {
  const start = () =>
    spawnForTest(process.execPath, ["--import", "tsx", "--input-type=module", "-e", TAKE_PORTS], { cwd: ROOT });
  const takers = [start(), start()];
  for (const taker of takers) await taker.printed("taken");
  expect(new Set(takers.flatMap(({ stdout }) => stdout.match(/\d+/g)!)).size).toBe(800);

  for (const taker of takers) taker.child.stdin!.end();
  for (const taker of takers) expect((await taker.outcome).code).toBe(0);
});
