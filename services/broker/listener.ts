import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Router } from "zeromq";
import { CatenaError } from "../protocol/errors.js";
import { LIMITS } from "../protocol/limits.js";
import { formatBrokerUrl, parseBrokerUrl } from "../transport/broker-url.js";
import { curveServerOptions } from "../transport/curve.js";
import { socketOptions } from "../transport/sockets.js";

/** Time for the goodbyes to leave. */
const LINGER_MS = 200;
/** ZeroMQ closes a listener in the background, so a port that was just given up may be taken for a moment more. */
const BIND_ATTEMPTS = 5;
const BIND_PAUSE_MS = 50;

/** Binds a ROUTER socket. Its `lastEndpoint` is the URL as bound. */
export async function listenOn(
  url: string,
  options: { secretKey?: string | undefined; maxFrame?: number } = {},
): Promise<Router> {
  const { host, port } = parseBrokerUrl(url, "listen");
  // `mandatory` turns a send to a peer that is gone into an error, the only sign of a disconnection that there is.
  const router = new Router({
    ...socketOptions(url),
    ...(options.secretKey !== undefined && curveServerOptions(options.secretKey)),
    maxMessageSize: options.maxFrame ?? LIMITS.frameBytes,
    mandatory: true,
    linger: LINGER_MS,
    backlog: 1024,
  });
  for (let attempt = 1; ; attempt++) {
    try {
      const address = host === "*" || isIP(host) ? host : (await lookup(host, { family: 4 })).address;
      await router.bind(formatBrokerUrl({ host: address, port }));
      return router;
    } catch (cause) {
      const inUse = (cause as NodeJS.ErrnoException).code === "EADDRINUSE";
      if (inUse && attempt < BIND_ATTEMPTS) {
        await sleep(BIND_PAUSE_MS);
        continue;
      }
      router.close();
      const message = inUse
        ? `${url} is already in use. Stop what listens there, or choose another port.`
        : `Cannot listen on ${url}: ${(cause as Error).message}. Use an address of this host, and a permitted port.`;
      throw new CatenaError(inUse ? "address_in_use" : "invalid_argument", message, { cause });
    }
  }
}
