import { basename } from "node:path";
import { BaseSequencer, type TestSpecification } from "vitest/node";

const SLOWEST = [
  "simulation",
  "docs",
  "lab",
  "exactly-once",
  "sharing",
  "admin-commands",
  "up",
  "storage-hard-cases",
  "transfer",
  "topic-commands",
  "library",
];

function rankOf({ moduleId }: TestSpecification): number {
  const rank = SLOWEST.indexOf(basename(moduleId, ".test.ts"));
  return rank < 0 ? SLOWEST.length : rank;
}

/**
 * With no earlier run to go by, Vitest takes a file's size for its duration. Some of the slowest files are the smallest,
 * and would run last, with no others beside them.
 */
export class SlowestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const groupOf = (file: TestSpecification) => file.project.config.sequence.groupOrder;
    return (await super.sort(files)).sort((a, b) => groupOf(a) - groupOf(b) || rankOf(a) - rankOf(b));
  }
}
