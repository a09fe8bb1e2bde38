import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { CatenaError } from "../protocol/errors.js";
import { PROBLEM_TYPE, problemOf, Refusal } from "./problems.js";

const latestResponses = new WeakMap<Socket, ServerResponse>();

/** For the server's "request" event. */
export function noteResponse({ socket }: IncomingMessage, response: ServerResponse): void {
  latestResponses.set(socket, response);
}

/** False if an answer would be a request's second, or land inside another. One that waits its turn has no socket. */
function mayAnswer(socket: Socket): boolean {
  const latest = latestResponses.get(socket);
  if (!latest) return true;
  if (!latest.socket && !latest.writableFinished) return false;
  return latest.writableEnded ? latest.req.complete : !latest.headersSent;
}

/** For what Node refuses by itself, which no route or error handler sees. */
export function answerBrokenRequest(error: { code?: string }, socket: Socket): void {
  if (!socket.writable) return void socket.destroy();
  if (!mayAnswer(socket)) return socket.destroySoon();
  const problem = problemOf(
    error.code === "HPE_HEADER_OVERFLOW"
      ? new Refusal(431, "The URL and headers are too large. Shorten them.")
      : error.code === "ERR_HTTP_REQUEST_TIMEOUT"
        ? new Refusal(408, "The request took too long to arrive. Send it again.")
        : new CatenaError("malformed", "That is not valid HTTP. Percent-encode the path, and check the port."),
  );
  const body = JSON.stringify(problem);
  const head = `Content-Type: ${PROBLEM_TYPE}\r\nContent-Length: ${Buffer.byteLength(body)}\r\nConnection: close`;
  socket.end(`HTTP/1.1 ${problem.status} ${problem.title}\r\n${head}\r\n\r\n${body}`, () => socket.destroy());
}
