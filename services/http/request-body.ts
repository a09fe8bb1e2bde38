import type { IncomingMessage } from "node:http";
import { finished, PassThrough, type Readable } from "node:stream";

export const hasBody = ({ headers }: IncomingMessage): boolean =>
  headers["transfer-encoding"] !== undefined || Number(headers["content-length"] ?? 0) > 0;

/**
 * Gives the text at once, and ends when the rest of the request has been thrown away. A connection that is closed any
 * sooner is reset, and a caller that is still sending never sees the answer. The request timeout bounds the wait.
 */
export function heldUntilRead(request: IncomingMessage, text: string): Readable {
  const answer = new PassThrough();
  answer.write(text);
  finished(request.resume(), () => answer.end());
  return answer;
}
