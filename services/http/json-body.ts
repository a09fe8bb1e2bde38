import { CatenaError } from "../protocol/errors.js";
import type { Api } from "./api.js";
import { hasBody } from "./request-body.js";

/** Bodies are JSON, and a missing or empty one stands for `{}`, so that `curl -X PUT URL` is a whole request. */
export function acceptJson(api: Api): void {
  const parse = api.getDefaultJsonParser("error", "error");
  api.removeAllContentTypeParsers();
  api.addContentTypeParser<string>("application/json", { parseAs: "string" }, (request, body, done) => {
    if (body === "") return done(null, undefined);
    void parse(request, body, (error, value) => {
      if (error) done(new CatenaError("malformed", "The body is not valid JSON. Check its quotes and commas."));
      else done(null, value);
    });
  });
  // Some clients name a content type though they send nothing, and Fastify would look for its parser.
  api.addHook("onRequest", ({ raw }, _reply, done) => {
    if (!hasBody(raw)) delete raw.headers["content-type"];
    done();
  });
  api.addHook("preValidation", (request, _reply, done) => {
    if (request.body === undefined) request.body = {};
    done();
  });
}
