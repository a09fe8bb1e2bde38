import { Reply as ReplySocket } from "zeromq";
import type { Subscription } from "../client/index.js";
import { DataOutlet } from "./data-outlet.js";
import { CONTROL_BYTES, decodeRequest, encode, type Reply, type Request } from "./messages.js";
import { onError, PublisherSession, type SessionOptions } from "./publisher-session.js";
import { bind, POLL_MS, receiveUntil, listeningOptions, timer, withPort } from "./sockets.js";

/** How long a stopping gateway waits for the request that acknowledges its last batch. */
const FAREWELL_MS = 2000;
const LAST_REPLY_MS = 1000;

export interface ServeOptions extends SessionOptions {
  /** `tcp://HOST:PORT`, where the REP socket listens. */
  control: string;
}

async function answer(session: PublisherSession, frames: Buffer[]): Promise<Reply> {
  let request: Request;
  try {
    request = decodeRequest(frames);
  } catch (error) {
    return onError((error as Error).message);
  }
  return session.answer(request);
}

async function answerAll(
  control: ReplySocket,
  session: PublisherSession,
  outlet: DataOutlet,
  signal: AbortSignal,
): Promise<void> {
  let late: (() => boolean) | undefined;
  const done = (): boolean => signal.aborted && (!session.active || (late ??= timer(FAREWELL_MS))());
  while (!done()) {
    const frames = await receiveUntil(control, timer(POLL_MS));
    if (!frames) {
      await outlet.refresh();
      continue;
    }
    const reply = await answer(session, frames).catch(async (error: Error) => {
      await control.send(encode(onError(error.message)));
      throw error;
    });
    await control.send(encode(reply));
  }
}

/**
 * Feeds a subscription to one Aquifer subscriber at a time, until `signal` aborts or the subscription fails. It opens
 * the subscription only once it has its ports, so that a second gateway started by mistake does not take it over.
 */
export async function serve(open: () => Promise<Subscription>, options: ServeOptions): Promise<void> {
  const control = new ReplySocket({
    ...listeningOptions(options.control),
    linger: LAST_REPLY_MS,
    maxMessageSize: CONTROL_BYTES,
  });
  await bind(control, options.control);
  let outlet: DataOutlet | undefined;
  try {
    outlet = await DataOutlet.open(withPort(options.control, options.dataPort), () =>
      options.log.info({ port: options.dataPort }, "no SUB socket is listening any more"),
    );
    const subscription = await open();
    options.log.info({ control: options.control, port: options.dataPort }, "serving");
    await answerAll(control, new PublisherSession(subscription, outlet, options), outlet, options.signal);
    await subscription.close();
  } finally {
    outlet?.close();
    control.close();
  }
}
