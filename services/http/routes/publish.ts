import { Type } from "@sinclair/typebox";
import { isUtf8 } from "node:buffer";
import { CatenaError, quote } from "../../protocol/errors.js";
import { LIMITS } from "../../protocol/limits.js";
import type { Api, ClientOf } from "../api.js";
import { Pairs, parsePairs } from "../query-pairs.js";
import { routeSchema } from "../route-schema.js";
import { closed, Count } from "../schemas.js";

const publish = routeSchema("publish", "Publish the body as one message", {
  params: closed({ "*": Type.String({ description: "The subject, with its slashes." }) }),
  querystring: closed({
    key: Type.Optional(Type.String()),
    header: Type.Optional(Pairs("A header of the message, as NAME=VALUE. It may repeat.")),
  }),
  headers: Type.Object({
    "idempotency-key": Type.Optional(
      Type.String({ description: "The message's id. Of the messages with one id, subscribers get the first." }),
    ),
  }),
  response: { 200: Type.Object({ id: Type.String(), copies: Count, duplicate: Type.Boolean() }, { title: "Receipt" }) },
});

function headersOf(given: string | string[] | undefined): Record<string, string> {
  return Object.fromEntries(
    [...parsePairs("header", given)].map(([name, values]) => {
      if (values.length === 1) return [name, values[0]!];
      throw new CatenaError("invalid_argument", `The header ${quote(name)} is given twice. Give it one value.`);
    }),
  );
}

/** Node reads a header as Latin-1, and the id must be the one that the library would give for the same text. */
function idOf(header: string | undefined): string | undefined {
  if (header === undefined) return undefined;
  const bytes = Buffer.from(header, "latin1");
  return isUtf8(bytes) ? bytes.toString() : header;
}

/** Needs a scope of its own, since it takes every body as bytes. */
export function addPublishRoute(api: Api, clientOf: ClientOf): void {
  api.removeAllContentTypeParsers();
  api.addContentTypeParser("*", { parseAs: "buffer" }, (_request, body, done) => done(null, body));
  // Fastify refuses a content type that is not well formed before it asks any parser.
  api.addHook("onRequest", ({ raw }, _reply, done) => {
    delete raw.headers["content-type"];
    done();
  });

  const options = { schema: publish, bodyLimit: LIMITS.payloadBytes, config: { rest: "subject", rawBody: true } };
  api.post("/publish/*", options, async (request) => {
    const client = await clientOf(request);
    const { params, query, headers, body } = request;
    return client.publish(params["*"], Buffer.isBuffer(body) ? body : "", {
      id: idOf(headers["idempotency-key"]),
      key: query.key,
      headers: headersOf(query.header),
    });
  });
}
