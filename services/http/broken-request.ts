import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { CatenaError } from "../protocol/errors.js";
import { PROBLEM_TYPE, problemOf, Refusal } from "./problems.js";

const latestResponses = new WeakMap<Socket, ServerResponse>();
const broken = new WeakSet<Socket>();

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
  // Node reports each later read too, and in the end a timeout, which bounds the wait for what is still being sent.
  if (broken.has(socket)) {
    if (error.code === "ERR_HTTP_REQUEST_TIMEOUT") socket.destroy();
    return;
  }
  broken.add(socket);
  const latest = latestResponses.get(socket);
  // A whole request may have taken effect, and its caller must not take this refusal for its answer.
  if (socket.writable && latest?.req.complete && !latest.writableFinished)
    latest.once("finish", () => refuse(error, socket));
  else refuse(error, socket);
}

function refuse(error: { code?: string }, socket: Socket): void {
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
