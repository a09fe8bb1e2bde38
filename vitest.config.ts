import { defineConfig } from "vitest/config";
import { SlowestFirst } from "./test/support/slowest-first.js";

const system = { globalSetup: "test/support/database-template.ts", testTimeout: 180_000, hookTimeout: 120_000 };

// These publish for as long as they run. Beside other tests they run longer, and so have more to repair and read back.
const underLoad = ["test/system/{chaos,site-tree}.test.ts"];

export default defineConfig({
  test: {
    sequence: { sequencer: SlowestFirst },
    projects: [
      {
        test: {
          name: "quick",
          include: ["test/{unit,scenario,simulation}/**/*.test.ts"],
          testTimeout: 120_000,
          isolate: false,
          maxWorkers: "100%",
        },
      },
      {
        // System tests start whole clusters, and spend much of their time waiting for them.
        test: {
          ...system,
          name: "system",
          include: ["test/system/**/*.test.ts"],
          exclude: underLoad,
          maxWorkers: 3,
          sequence: { groupOrder: 1 },
        },
      },
      { test: { ...system, name: "under-load", include: underLoad, maxWorkers: 1, sequence: { groupOrder: 2 } } },
    ],
  },
});
