// After an addition, "npm run snapshot" records it. A line that leaves a snapshot, or changes there, is a break.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import { Registry } from "prom-client";
import { beforeAll, describe, expect, test } from "vitest";
import { brokerRegistry, Traffic } from "../../services/broker/metrics.js";
import { createProgram } from "../../services/cli/program.js";
import { ActivityMetrics } from "../../services/repository/service/activity-metrics.js";
import { LabelCap } from "../../services/repository/service/label-cap.js";
import { registerReportMetrics } from "../../services/repository/service/report-metrics.js";
import { entryPoints, exportedTypes } from "../release/surface/exported-types.js";
import { useCluster } from "../support/cluster.js";
import { testFolder } from "../support/folders.js";
import { ensureBuilt, ROOT, spawnForTest } from "../support/processes.js";

const snapshot = (name: string) => join(ROOT, "test/release/surface/snapshots", name);
const lines = (list: string[]) => [...new Set(list)].sort().join("\n") + "\n";

beforeAll(ensureBuilt);

test.each(Object.entries(entryPoints()))("the types that %s exports", async (name, declarations) => {
  const file = snapshot(`${name.replaceAll("/", "-")}.types.txt`);
  await expect(exportedTypes(declarations, testFolder())).toMatchFileSnapshot(file);
});

// The snapshots of types cannot tell a class from its type alone.
test("the values that are exported, and that no other module can be imported", async () => {
  const program = `
    for (const name of ${JSON.stringify(Object.keys(entryPoints()))}) console.log(Object.keys(await import(name)).join(" "));
    await import("catena-mq/dist/services/client/connect.js").catch(({ code }) => console.log(code));`;
  const { stdout } = await spawnForTest(process.execPath, ["--input-type=module", "-e", program], { cwd: ROOT })
    .outcome;
  expect(stdout.trim().split("\n")).toEqual([
    "CatenaError connect toNodeStream toReactivePublisher toWebStream verifyAdvertisement",
    "Inbox Outbox",
    "ERR_PACKAGE_PATH_NOT_EXPORTED",
  ]);
});

test("the commands, with their arguments and options", async () => {
  const usages = (command: Command, above: string[]): string[] =>
    [command.name(), ...command.aliases()].flatMap((name) => {
      const path = [...above, name];
      const operands = command.registeredArguments.map((each) => {
        const word = each.name() + (each.variadic ? "..." : "");
        return each.required ? `<${word}>` : `[${word}]`;
      });
      return [
        [...path, ...operands].join(" "),
        ...command.options.map(({ flags }) => [...path, flags].join(" ")),
        ...command.commands.flatMap((below) => usages(below, path)),
      ];
    });
  await expect(lines(usages(createProgram(), []))).toMatchFileSnapshot(snapshot("commands.txt"));
});

test("proto/ does not break its image, and the image has all of it", async () => {
  const buf = (...args: string[]) => spawnForTest(join(ROOT, "node_modules/.bin/buf"), args, { cwd: ROOT }).outcome;
  const image = snapshot("proto.binpb");
  expect(await buf("breaking", "--against", image)).toMatchObject({ code: 0, stdout: "" });

  const current = join(testFolder(), "proto.binpb");
  expect(await buf("build", "--exclude-source-info", "--output", current)).toMatchObject({ code: 0 });
  expect(readFileSync(current).equals(readFileSync(image)), 'Record additions with "npm run snapshot".').toBe(true);
});

// A scrape shows no labels until a series has a value.
test("the labels of the metrics", () => {
  const registry = new Registry();
  new ActivityMetrics(registry, new LabelCap(1));
  registerReportMetrics(registry, new LabelCap(1), {});
  const metrics = [registry, brokerRegistry({}, new Traffic())].flatMap((each) => each.getMetricsAsArray());
  const labels = metrics.flatMap(({ name, labelNames }) => labelNames.map((label) => `${name} ${label}`));
  return expect(lines(labels)).toMatchFileSnapshot(snapshot("metric-labels.txt"));
});

describe("a cluster", () => {
  const cluster = useCluster();

  test("its OpenAPI document", async () => {
    const document = (await (await fetch(`${cluster.broker.http}/openapi.json`)).json()) as {
      info: { version?: string };
    };
    // A new release is no change to the API.
    delete document.info.version;
    await expect(`${JSON.stringify(document, null, 2)}\n`).toMatchFileSnapshot(snapshot("openapi.json"));
  });

  test("the names and types of its metrics", async () => {
    const text = (await Promise.all(cluster.services.map((service) => service.metrics()))).join("\n");
    const metrics = text.match(/(?<=^# TYPE ).*/gm)!;
    expect(metrics.filter((metric) => !metric.startsWith("catena_"))).toEqual([]);
    await expect(lines(metrics)).toMatchFileSnapshot(snapshot("metrics.txt"));
  });
});
