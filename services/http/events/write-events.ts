import { once } from "node:events";
import type { ServerResponse } from "node:http";
import type { Static } from "@sinclair/typebox";
import { messageJson } from "../../client/message-json.js";
import { CatenaError } from "../../protocol/errors.js";
import type { Encoding } from "../delivery.js";
import { problemOf } from "../problems.js";
import type { EventFeed } from "./event-feed.js";

/** Often enough for proxies that close a silent connection. */
const HEARTBEAT_MS = 10_000;
/** A caller that reads nothing for this long is cut off, so that its subscription can expire. */
const STALL_MS = 300_000;

/** Writes the feed as server-sent events, no faster than the caller reads, until the signal fires or the feed fails. */
export async function writeEvents(
  feed: EventFeed,
  response: ServerResponse,
  { signal, encoding }: { signal: AbortSignal; encoding: Static<typeof Encoding> | undefined },
): Promise<void> {
  const write = async (text: string): Promise<void> => {
    if (response.write(text)) return;
    const stall = setTimeout(() => response.destroy(), STALL_MS);
    await once(response, "drain", { signal }).finally(() => clearTimeout(stall));
  };
  const problem = (error: unknown): string => `event: problem\ndata: ${JSON.stringify(problemOf(error))}\n\n`;

  try {
    await write(`retry: 1000\nid: ${feed.eventId}\n\n`);
    while (!signal.aborted) {
      if (feed.due) {
        await feed.advance();
        await write(`id: ${feed.eventId}\n\n`);
      }
      try {
        const message = await feed.next({ timeoutMs: HEARTBEAT_MS, signal });
        // The id comes last, so that whoever has it has the data too.
        await write(
          message ? `data: ${JSON.stringify(messageJson(message, encoding))}\nid: ${feed.eventId}\n\n` : ":\n\n",
        );
      } catch (error) {
        if (!(error instanceof CatenaError) || error.code !== "data_lost") throw error;
        await write(problem(error));
      }
    }
  } catch (error) {
    if (signal.aborted) return;
    response.write(problem(error));
    if (!(error instanceof CatenaError)) throw error;
  } finally {
    // A caller that is not reading would never take the end, and would hold up the server's.
    if (response.writableNeedDrain) response.destroy();
    else response.end();
  }
}
