import { expect, onTestFinished, test, vi } from "vitest";
import { freePort } from "../support/free-ports.js";

test("workers that run at once take ports from separate ranges, since a port is unbound until its service starts", async () => {
  expect(["1", "2", "3"]).toContain(process.env.VITEST_POOL_ID);
  onTestFinished(() => void vi.unstubAllEnvs());
  let highest = 0;
  for (const worker of ["1", "2", "3"]) {
    vi.stubEnv("VITEST_POOL_ID", worker);
    const firsts = [];
    while (firsts.length < 20) firsts.push(await freePort(2));
    expect(Math.min(...firsts)).toBeGreaterThan(highest);
    highest = Math.max(...firsts) + 1;
  }
});
