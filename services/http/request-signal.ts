import type { FastifyReply } from "fastify";
import type { Api } from "./api.js";
import { whenEnded } from "./response-end.js";

export type SignalOf = (reply: FastifyReply) => AbortSignal;

/** Gives requests that wait a signal, which fires when the caller goes away or the server starts to close. */
export function useRequestSignals(api: Api): SignalOf {
  // Not listeners on one signal: Node forgets to remove those by their `signal` option after a garbage collection.
  const waiting = new Set<AbortController>();
  let closing = false;
  api.addHook("preClose", (done) => {
    closing = true;
    for (const request of waiting) request.abort();
    done();
  });

  return ({ raw }) => {
    if (closing) return AbortSignal.abort();
    const request = new AbortController();
    waiting.add(request);
    whenEnded(raw, () => {
      waiting.delete(request);
      request.abort();
    });
    return request.signal;
  };
}
