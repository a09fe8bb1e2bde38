import type { AddressInfo } from "node:net";
import { fastify, type FastifyBaseLogger } from "fastify";
import { CatenaError } from "../protocol/errors.js";
import { isLoopback } from "../protocol/loopback.js";
import { type HttpAccess, requireTokens } from "./access.js";
import type { Api, ClientOf, TypeBoxProvider } from "./api.js";
import { answerBrokenRequest, noteResponse } from "./broken-request.js";
import { prepareDrain } from "./drain.js";
import { acceptJson } from "./json-body.js";
import { originGuard } from "./origin-guard.js";
import { sendProblem, useProblems } from "./problems.js";
import { addConsoleRoutes } from "./routes/console.js";
import { addProbeRoutes, type Probes } from "./routes/probes.js";
import { describeViolations } from "./violations.js";

export type { Readiness } from "./routes/probes.js";

export interface HttpOptions extends Probes {
  host: string;
  port: number;
  /** DNS names that requests may use, besides `localhost` and `host`. */
  allowedHosts?: string[];
  /** Serves the API under /v1, its description and the console. */
  clientOf?: ClientOf;
  /** Absent in an open cluster. */
  access?: HttpAccess;
  /** In PEM. */
  tls?: { cert: string; key: string };
  log: FastifyBaseLogger;
}

export interface HttpServer {
  url: string;
  /** Answers the requests in flight, then closes. */
  stop(): Promise<void>;
}

const REQUEST_TIMEOUT_MS = 30_000;
/** Node takes the longer of its two timeouts for the whole request, and by default checks them every 30 s. */
const TIMEOUTS = { headersTimeout: REQUEST_TIMEOUT_MS, connectionsCheckingInterval: 5000 };

/** Above any name or id, percent-encoded, so that it is the library that refuses a long one, and says why. */
const MAX_PARAMETER_LENGTH = 16_384;

async function createApi(options: HttpOptions): Promise<{ api: Api }> {
  const api = fastify({
    // Routes need not know which kind of server they are on, so it keeps the plain one's type.
    ...(options.tls && ({ https: { ...options.tls, ...TIMEOUTS } } as object)),
    http: TIMEOUTS,
    // Fastify logs each request and address at "info", which would bury a service's own events under its probes.
    loggerInstance: options.log.child({}, { level: options.log.level === "info" ? "warn" : options.log.level }),
    requestTimeout: REQUEST_TIMEOUT_MS,
    return503OnClosing: false,
    routerOptions: { maxParamLength: MAX_PARAMETER_LENGTH, ignoreTrailingSlash: true },
    // By default a misspelt field is dropped and "2" passes for 2, and the caller never learns of either.
    ajv: { customOptions: { coerceTypes: false, removeAdditional: false, verbose: true } },
    schemaErrorFormatter: describeViolations,
    frameworkErrors: (error, _request, reply) => void sendProblem(reply, error),
    clientErrorHandler: answerBrokenRequest,
  }).withTypeProvider<TypeBoxProvider>();
  api.server.on("request", noteResponse);
  useProblems(api);
  acceptJson(api);

  // Beyond loopback, probes and scrapers come under names that no one can list beforehand, and they only read.
  const guard = originGuard([options.host, ...(options.allowedHosts ?? [])]);
  const guardsAll = isLoopback(options.host);
  if (guardsAll) api.addHook("onRequest", guard);
  if (options.access) requireTokens(api, options.access);

  const { clientOf } = options;
  if (clientOf) {
    // Loaded here, since repositories have no use for them.
    const [{ serveOpenApi }, { addV1Routes }] = await Promise.all([import("./openapi.js"), import("./routes/v1.js")]);
    await serveOpenApi(api);
    addConsoleRoutes(api);
    const addRoutes = (v1: Api, _options: unknown, done: () => void): void => {
      if (!guardsAll) v1.addHook("onRequest", guard);
      addV1Routes(v1, clientOf);
      done();
    };
    void api.register(addRoutes, { prefix: "/v1" });
  }
  addProbeRoutes(api, options);
  // Wrapped, because a Fastify instance is a thenable.
  return { api };
}

function listenFailure(address: string, cause: NodeJS.ErrnoException): Error {
  if (cause.code === "EADDRINUSE") {
    const remedy = "Stop what is using it, or choose another with --http.";
    return new CatenaError("address_in_use", `The HTTP address ${address} is in use. ${remedy}`, { cause });
  }
  if (cause.syscall === undefined) return cause;
  const remedy = "Give --http an address of this machine, and a port that this user may open.";
  return new CatenaError("invalid_argument", `Cannot serve HTTP on ${address} (${cause.code}). ${remedy}`, { cause });
}

export async function startHttpServer(options: HttpOptions): Promise<HttpServer> {
  const { host, port } = options;
  const hostInUrl = host.includes(":") ? `[${host}]` : host;
  const { api } = await createApi(options);
  const stop = prepareDrain(api);
  try {
    // For this one name Fastify adds a server for each further address, which it neither drains nor guards from errors.
    await api.listen({ host: host === "localhost" ? "127.0.0.1" : host, port });
  } catch (error) {
    await api.close();
    throw listenFailure(`${hostInUrl}:${port}`, error as NodeJS.ErrnoException);
  }
  return {
    url: `${options.tls ? "https" : "http"}://${hostInUrl}:${(api.server.address() as AddressInfo).port}`,
    stop,
  };
}
