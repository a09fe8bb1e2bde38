import { payloadAsText } from "../protocol/bytes.js";
import type { Message } from "./types.js";

type AsTheyAre = Pick<Message, "id" | "position" | "subject" | "key" | "headers" | "attempt">;

export type MessageJson = AsTheyAre & { publishedAt: string } & ReturnType<typeof payloadAsText>;

/** A message as the library, the command line and the HTTP API all write it in JSON. */
export function messageJson(message: Message, wanted?: "auto" | "base64"): MessageJson {
  const { id, position, subject, key, headers, attempt, data } = message;
  const publishedAt = message.publishedAt.toISOString();
  return { id, position, subject, key, headers, publishedAt, attempt, ...payloadAsText(data, wanted) };
}
