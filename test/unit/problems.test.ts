import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { problemOf } from "../../services/http/problems.js";
import { CatenaError } from "../../services/protocol/errors.js";

test("only the errors that a request cannot cause are answered with 500", () => {
  const types = readFileSync(new URL("../release/surface/snapshots/catena-mq.types.txt", import.meta.url), "utf8");
  const codes = types
    .match(/(?<=readonly )\w+(?=: (true|false);)/g)!
    .filter((code) => problemOf(new CatenaError(code, "")).status === 500);
  expect(codes).toEqual(["aborted", "unsupported_version", "address_in_use", "storage_refused", "internal"]);
});
