import type { Socket } from "node:net";
import type { Api } from "./api.js";

const SWEEP_MS = 50;
const DRAIN_MS = 12_000;

/**
 * Call before listening. The function that it returns answers the requests in flight, then closes. Fastify's `close`
 * ends only the connections that are idle at that moment, and Node counts none as idle before its first request.
 */
export function prepareDrain(api: Api): () => Promise<void> {
  const sockets = new Set<Socket>();
  const track = (socket: Socket): void => void sockets.add(socket.once("close", () => sockets.delete(socket)));
  api.server.on("connection", track).on("secureConnection", track);

  return async () => {
    // Node also counts one as idle whose answer is complete but unsent, and its own `close` calls this method too.
    const closeIdle = api.server.closeIdleConnections.bind(api.server);
    api.server.closeIdleConnections = () => {
      if ([...sockets].every(({ writableLength }) => writableLength === 0)) closeIdle();
    };
    const sweep = setInterval(() => {
      api.server.closeIdleConnections();
      for (const socket of sockets) if (socket.bytesRead === 0) socket.destroy();
    }, SWEEP_MS);
    // Unlike `closeAllConnections`, this reaches a TLS handshake too.
    const deadline = setTimeout(() => sockets.forEach((socket) => socket.destroy()), DRAIN_MS);
    await api.close();
    clearInterval(sweep);
    clearTimeout(deadline);
  };
}
