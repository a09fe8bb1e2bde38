import { Type } from "@sinclair/typebox";
import type { Message } from "../client/types.js";
import { Count, Headers, oneOf } from "./schemas.js";

/** `auto`: text where the payload is valid UTF-8, and base64 where it is not. */
export const Encoding = oneOf("auto", "base64");

export const Delivery = Type.Object(
  {
    id: Type.String(),
    position: Type.String({ description: "Names the message in an acknowledgement." }),
    subject: Type.String(),
    key: Type.Optional(Type.String()),
    headers: Headers,
    publishedAt: Type.String(),
    attempt: Count,
    encoding: oneOf("utf8", "base64"),
    data: Type.String(),
  },
  { title: "Message" },
);

/** Estimates the memory that held messages keep alive. Each keeps its whole batch, which its neighbours share. */
export class Footprint {
  bytes = 0;
  #last: ArrayBufferLike | undefined;

  add({ data: { buffer } }: Message): void {
    if (buffer !== this.#last) this.bytes += buffer.byteLength;
    this.#last = buffer;
  }
}
