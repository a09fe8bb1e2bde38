import type { ServerResponse } from "node:http";
import type { FastifyRequest } from "fastify";
import { CatenaError } from "../protocol/errors.js";
import { FailedLogins } from "../protocol/failed-logins.js";
import type { Role } from "../protocol/principals.js";
import { type Claims, loginOf } from "../protocol/tokens.js";
import type { Api } from "./api.js";
import { whenEnded } from "./response-end.js";

export interface HttpAccess {
  /** Throws unless the login is good now. */
  authenticate: (login: string) => Claims;
  maxFailedLogins: number;
}

const PUBLIC = new Set(["/healthz", "/readyz", "/openapi.json", "/"]);
const MAX_REMEMBERED = 10_000;

/**
 * The roles that may call a route, or undefined if anyone may. A route that is not named here needs a client's token,
 * and then acts with that token, so the repositories' rules apply to it.
 */
function rolesFor(route: string): Role[] | undefined {
  if (PUBLIC.has(route) || route.startsWith("/console/")) return undefined;
  // Metrics name every topic, the restricted ones too.
  return route === "/metrics" ? ["monitor", "admin"] : ["client", "creator", "admin"];
}

export function bearerOf({ raw }: FastifyRequest): string {
  const token = /^Bearer +(\S+)$/i.exec(raw.headers.authorization ?? "")?.[1];
  if (token !== undefined) return token;
  throw new CatenaError("unauthenticated", 'This cluster needs a token. Send it as "Authorization: Bearer TOKEN".');
}

const responses = new WeakMap<FastifyRequest, ServerResponse>();

/** Calls `done` once the response to a request with a token has ended, however it ends. */
export function whenAnswered(request: FastifyRequest, done: () => void): void {
  whenEnded(responses.get(request)!, done);
}

/** Judges each request before its body is read. */
export function requireTokens(api: Api, { authenticate, maxFailedLogins }: HttpAccess): void {
  const failures = new FailedLogins(maxFailedLogins);
  // Many callers may share one address, behind a proxy, and one of them must not lock out those already at work.
  const accepted = new Set<string>();

  function claimsOf(request: FastifyRequest): Claims {
    const token = bearerOf(request);
    if (!accepted.delete(token) && failures.isBarred(request.ip, performance.now()))
      throw new CatenaError("overloaded", "Too many logins from this address have failed. Wait a minute.");
    try {
      const claims = authenticate(loginOf(token));
      if (accepted.add(token).size > MAX_REMEMBERED) accepted.delete(accepted.keys().next().value!);
      return claims;
    } catch (error) {
      if (error instanceof CatenaError && !error.retryable) failures.note(request.ip, performance.now());
      throw error;
    }
  }

  api.addHook("onRequest", (request, reply, done) => {
    responses.set(request, reply.raw);
    const route = request.routeOptions.url;
    const roles = route === undefined ? undefined : rolesFor(route);
    if (roles && !roles.includes(claimsOf(request).role))
      throw new CatenaError("forbidden", `That needs a token with one of these roles: ${roles.join(", ")}.`);
    done();
  });
}
