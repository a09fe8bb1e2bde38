import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { text } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { useCluster } from "../support/cluster.js";
import { waitFor } from "../support/wait.js";

const cluster = useCluster({ repositories: 2 });

/** On node:http, because fetch will not send a Host or Origin of the caller's choice. */
async function call(line: string, body?: unknown, headers: Record<string, string> = {}, base = cluster.broker.http) {
  const [method, path] = line.split(" ");
  const sent = body === undefined ? "" : typeof body === "string" ? body : JSON.stringify(body);
  const type = body === undefined ? {} : { "content-type": "application/json" };
  const outgoing = request(base + path, {
    method,
    headers: { ...type, "content-length": Buffer.byteLength(sent), ...headers },
  });
  const [response] = (await once(outgoing.end(sent), "response")) as [IncomingMessage];
  const received = await text(response);
  return { status: response.statusCode, headers: response.headers, body: received && JSON.parse(received) };
}

const problem = (status: number, code: string, detail = "") => ({
  status,
  headers: { "content-type": expect.stringContaining("application/problem+json") },
  body: { status, code, title: expect.any(String), detail: expect.stringContaining(detail) },
});

const names = (items: { name: string }[]) => items.map(({ name }) => name).sort();

test("status, brokers and repositories describe the cluster", async () => {
  const { body: status } = await call("GET /v1/status");
  expect(status).toMatchObject({ brokers: [{ name: "b1", url: cluster.broker.url }], topics: [] });
  expect(names(status.repositories)).toEqual(["r1", "r2"]);
  expect((await call("GET /v1/brokers")).body).toMatchObject([{ name: "b1", peers: [] }]);
  expect((await call("GET /v1/repositories")).body).toMatchObject([{ state: "ready" }, { state: "ready" }]);
});

test("a topic is created, changed and deleted", async () => {
  expect(await call("PUT /v1/topics/life")).toMatchObject({ status: 201, body: { name: "life", minCopies: 1 } });
  expect(await call("PUT /v1/topics/life", "")).toMatchObject({ status: 200 });
  expect(await call("PUT /v1/topics/life", { minCopies: "majority", repositories: ["r2", "r1"] })).toMatchObject({
    status: 200,
    body: { minCopies: "majority" },
  });
  expect(await call("PUT /v1/topics/life", { repositories: ["r1"] })).toMatchObject(problem(409, "conflict"));

  const { admin } = await cluster.connect();
  expect((await call("GET /v1/topics/life")).body).toEqual(await admin.topic("life"));
  expect(names((await call("GET /v1/topics")).body)).toContain("life");

  expect(await call("DELETE /v1/topics/life")).toMatchObject({ status: 204, body: "" });
  expect(await call("GET /v1/topics/life")).toMatchObject(problem(404, "not_found"));
  expect(await call("DELETE /v1/topics/life")).toMatchObject(problem(404, "not_found"));
});

test("a subscription counts what it is owed, and a message names who lacks it", async () => {
  const path = "/v1/topics/owed/subscriptions/eu";
  const definition = { pattern: "owed/+", where: { region: "eu" } };
  expect(await call(`PUT ${path}`, definition)).toMatchObject({ status: 201, body: { where: { region: ["eu"] } } });
  expect(await call(`PUT ${path}`, definition)).toMatchObject({ status: 200 });
  expect(await call(`PUT ${path}`, { pattern: "owed/x" })).toMatchObject(problem(409, "conflict"));

  const client = await cluster.connect();
  const { id } = await client.publish("owed/x", "one", { headers: { region: "eu" } });
  await client.publish("owed/x", "two", { headers: { region: "us" }, id: "a/b c" });
  expect((await call(`GET ${path}`)).body).toMatchObject({ name: "eu", pending: 1 });
  expect((await call(`GET /v1/topics/owed/messages/${id}`)).body).toMatchObject({
    repositories: ["r1", "r2"],
    lacking: ["eu"],
  });
  expect((await call("GET /v1/topics/owed/messages/a%2Fb%20c")).body).toMatchObject({ id: "a/b c", lacking: [] });

  const all = await call("PUT /v1/topics/owed/subscriptions/all", { from: "2000-01-01T00:00:00Z" });
  expect(all.body).toMatchObject({ pattern: "owed/*", pending: 2 });
  expect(names((await call("GET /v1/topics/owed/subscriptions")).body)).toEqual(["all", "eu"]);
  expect(names((await call("GET /v1/subscriptions")).body)).toEqual(["all", "eu"]);

  expect(await call(`DELETE ${path}`)).toMatchObject({ status: 204 });
  expect(await call(`GET ${path}`)).toMatchObject(problem(404, "not_found"));
});

test("repositories join and leave a topic, or are declared lost", async () => {
  const becomes = (...members: string[]) =>
    waitFor(`the bundle to be ${members}`, async () => {
      const { repositories } = (await call("GET /v1/topics/bundle")).body;
      expect(repositories).toMatchObject(members.map((name) => ({ name, state: "ready" })));
      return true;
    });
  await call("PUT /v1/topics/bundle", { repositories: ["r1"] });
  for (const query of ["?lost=false", "?lost=true"]) {
    expect(await call("PUT /v1/topics/bundle/repositories/r2")).toMatchObject({ status: 202 });
    await becomes("r1", "r2");
    expect(await call(`DELETE /v1/topics/bundle/repositories/r2${query}`)).toMatchObject({ status: 202 });
    await becomes("r1");
  }
});

test("the longest name fits in a path", async () => {
  const name = "é".repeat(127);
  expect(await call(`PUT /v1/topics/${encodeURIComponent(name)}`)).toMatchObject({ status: 201, body: { name } });
});

describe("a bad request is a problem that says what to change", () => {
  test.each([
    ["PUT /v1/topics/a", { mincopies: 2 }, 400, "invalid_argument", 'unknown field "mincopies"'],
    ["PUT /v1/topics/a", { minCopies: "2" }, 400, "invalid_argument", '"minCopies"'],
    ["PUT /v1/topics/a", { repositories: "r1" }, 400, "invalid_argument", "must be array"],
    ["PUT /v1/topics/a", "null", 400, "invalid_argument", "must be object"],
    ["PUT /v1/topics/a", "{", 400, "malformed", "not valid JSON"],
    ["PUT /v1/topics/a%2Fb", undefined, 400, "invalid_subject", "is not a topic"],
    ["PUT /v1/topics/%ff", undefined, 400, "malformed", "percent-encoded UTF-8"],
    [`PUT /v1/topics/${"x".repeat(256)}`, undefined, 413, "too_large", "255 bytes"],
    ["PUT /v1/topics/a/subscriptions/s", { pattern: "b/*" }, 400, "invalid_subject", "not on the topic"],
    ["PUT /v1/topics/a/subscriptions/s", { from: "yesterday" }, 400, "invalid_argument", '"from"'],
    ["PUT /v1/topics/a/subscriptions/s", { where: { a: 1 } }, 400, "invalid_argument", '"where/a"'],
    ["DELETE /v1/topics/a/repositories/r1?lost=maybe", undefined, 400, "invalid_argument", '"lost"'],
    ["DELETE /v1/topics/a/repositories/r1", { lost: true }, 400, "invalid_argument", 'unknown field "lost"'],
    ["GET /v1/topics?limit=1", undefined, 400, "invalid_argument", 'unknown field "limit"'],
    ["GET /v1/topic", undefined, 404, "not_found", "/v1/topic"],
    ["POST /v1/topics/a", undefined, 405, "invalid_argument", "GET, PUT, DELETE"],
  ])("%s %j", async (line, body, status, code, detail) => {
    expect(await call(line, body)).toMatchObject(problem(status, code, detail));
  });

  test("a body that is too large or not JSON, and headers that are too large", async () => {
    const huge = { "content-length": "2000000" };
    expect(await call("PUT /v1/topics/a", "{}", huge)).toMatchObject(problem(413, "too_large"));
    const form = { "content-type": "application/x-www-form-urlencoded" };
    expect(await call("PUT /v1/topics/a", "{}", form)).toMatchObject(problem(415, "invalid_argument", "Content-Type"));
    const long = { cookie: "x".repeat(20_000) };
    expect(await call("GET /v1/status", undefined, long)).toMatchObject(problem(431, "invalid_argument"));
    expect(await call("GET /v1/topics/a")).toMatchObject({ status: 404 });
  });
});

describe("web pages", () => {
  test.each([
    { origin: "https://shop.example" },
    { origin: "null" },
    { origin: "http://127.0.0.1:1" },
    { host: "shop.example", origin: "http://shop.example" },
    { host: "127.0.0.1.shop.example" },
  ])("a request with %j changes nothing", async (headers) => {
    expect(await call("PUT /v1/topics/foreign", {}, headers)).toMatchObject(problem(403, "invalid_argument"));
    expect(await call("GET /metrics", undefined, headers, cluster.repository.http)).toMatchObject({ status: 403 });
    expect(await call("GET /v1/topics/foreign")).toMatchObject({ status: 404 });
  });

  test("the server's own origin, localhost and an allowed name are served", async () => {
    expect(await call("GET /v1/brokers", undefined, { origin: cluster.broker.http })).toMatchObject({ status: 200 });
    expect(await call("GET /v1/brokers", undefined, { host: "localhost:1" })).toMatchObject({ status: 200 });
    const { http } = await cluster.addBroker({ args: ["--allow-host", "Catena.example"] });
    expect(await call("GET /v1/brokers", undefined, { host: "catena.example" }, http)).toMatchObject({ status: 200 });
  });
});

test("a repository serves no API", async () => {
  expect(await call("GET /v1/status", undefined, {}, cluster.repository.http)).toMatchObject(problem(404, "not_found"));
});
