import type { onRequestHookHandler } from "fastify";
import { CatenaError } from "../protocol/errors.js";

export const badEncoding = (part: "path" | "query"): CatenaError =>
  new CatenaError("malformed", `The ${part} is not percent-encoded UTF-8. Write a % itself as %25.`);

/** Fastify passes on a value that it cannot decode as it came, so a message would be stored with the wrong text. */
export const checkQueryEncoding: onRequestHookHandler = ({ url }, _reply, done) => {
  try {
    if (url.includes("?")) decodeURIComponent(url.slice(url.indexOf("?")));
  } catch {
    return done(badEncoding("query"));
  }
  done();
};
