import { STATUS_CODES } from "node:http";
import type { Static } from "@sinclair/typebox";
import type { FastifyError, FastifyReply, HTTPMethods } from "fastify";
import { CatenaError, type ErrorCode, quote } from "../protocol/errors.js";
import type { Api } from "./api.js";
import { hasBody, heldUntilRead } from "./request-body.js";
import type { Problem } from "./schemas.js";
import { badEncoding } from "./url-encoding.js";

export const PROBLEM_TYPE = "application/problem+json; charset=utf-8";
const METHODS: HTTPMethods[] = ["GET", "PUT", "POST", "DELETE"];

const STATUS_BY_CODE: Partial<Record<ErrorCode, number>> = {
  invalid_argument: 400,
  invalid_subject: 400,
  malformed: 400,
  unauthenticated: 401,
  forbidden: 403,
  not_found: 404,
  conflict: 409,
  fenced: 409,
  taken_over: 409,
  moved: 409,
  limit_reached: 409,
  deleted: 410,
  data_lost: 410,
  too_large: 413,
  overloaded: 429,
  closed: 503,
  unreachable: 503,
  unavailable: 503,
  timeout: 504,
  outcome_unknown: 504,
};

/** A request that is wrong in a way for which HTTP has a status of its own. */
export class Refusal extends CatenaError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super("invalid_argument", message);
  }
}

export function problemOf(failure: unknown): Static<typeof Problem> {
  const error = translate(failure);
  const status = error instanceof Refusal ? error.status : (STATUS_BY_CODE[error.code] ?? 500);
  const { message: detail, code, retryable, missing } = error;
  return { title: STATUS_CODES[status] ?? "Error", status, detail, code, retryable, missing };
}

function translate(error: unknown): CatenaError {
  if (error instanceof CatenaError) return error;
  const { statusCode = 500, code, message } = error as FastifyError;
  if (code === "FST_ERR_BAD_URL") return badEncoding("path");
  if (statusCode === 413) return new CatenaError("too_large", "The body is too large. Send less.");
  if (statusCode === 415) return new Refusal(415, 'The body must be JSON. Send "Content-Type: application/json".');
  if (statusCode < 500) return new Refusal(statusCode, message);
  return new CatenaError("internal", "The request failed unexpectedly. The server's log says why.", { cause: error });
}

export function sendProblem(reply: FastifyReply, error: unknown): FastifyReply {
  const problem = problemOf(error);
  if (problem.status === 500) reply.log.error({ err: error }, "an HTTP request failed");
  if (problem.status === 401) void reply.header("www-authenticate", "Bearer");
  if (problem.retryable) void reply.header("retry-after", "1");
  void reply.status(problem.status).type(PROBLEM_TYPE);
  const [{ raw }, text] = [reply.request, JSON.stringify(problem)];
  if (raw.complete || !hasBody(raw)) return reply.send(text);
  return reply.header("content-length", Buffer.byteLength(text)).send(heldUntilRead(raw, text));
}

/** Makes every failure an `application/problem+json` with the library's code. */
export function useProblems(api: Api): void {
  api.setErrorHandler((error, _request, reply) => sendProblem(reply, error));
  api.setNotFoundHandler((request, reply) => {
    const path = request.url.split("?")[0]!;
    const allowed = METHODS.filter((method) => api.findRoute({ method, url: path })).join(", ");
    if (allowed === "") throw new CatenaError("not_found", `There is nothing at ${quote(path)}. Check the path.`);
    void reply.header("allow", allowed);
    throw new Refusal(405, `${quote(path)} does not take ${request.method}. Use ${allowed}.`);
  });
}
