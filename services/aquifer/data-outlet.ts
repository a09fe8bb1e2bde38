import { XPublisher } from "zeromq";
import { bind, errnoOf, receiveUntil, listeningOptions, timer } from "./sockets.js";

export const MAX_BATCH = 1000;
/** How long a new subscriber has to connect before an earlier one's SUB socket is taken to be its own. */
const NEWCOMER_MS = 1000;

/** The PUB end of the data channel. It is an XPUB, which a SUB cannot tell apart, so that it sees who listens. */
export class DataOutlet {
  /** A SUB socket takes every record. */
  #listening = false;
  /** No SUB socket has come, and the last has not gone, since records were last sent. */
  #unchanged = false;
  #newcomerLate = (): boolean => true;

  private constructor(
    private readonly socket: XPublisher,
    private readonly onLeft: () => void,
  ) {}

  /** `onLeft`: the last SUB socket has gone. */
  static async open(url: string, onLeft: () => void): Promise<DataOutlet> {
    const socket = new XPublisher({
      ...listeningOptions(url),
      maxMessageSize: 1024,
      verbosity: "allSubs",
      // A full queue then refuses a record instead of dropping it.
      noDrop: true,
      sendTimeout: 0,
      // ZeroMQ frees room in steps of half of this, so a subscriber that reads each batch always has room for the next.
      sendHighWaterMark: 2 * MAX_BATCH,
      // A host that vanished must not pass for a listener for long.
      tcpKeepalive: 1,
      tcpKeepaliveIdle: 10,
      tcpKeepaliveInterval: 5,
      tcpKeepaliveCount: 3,
    });
    await bind(socket, url);
    return new DataOutlet(socket, onLeft);
  }

  /** Old connections are left open: a SUB socket that reconnects subscribes again only when its program next polls it. */
  expectNewcomer(): void {
    this.#newcomerLate = timer(NEWCOMER_MS);
  }

  /** Whether the subscriber listens, once it does or `giveUp` says so. */
  async joined(giveUp: () => boolean): Promise<boolean> {
    const joined = (): boolean => this.#listening && (!this.#unchanged || this.#newcomerLate());
    for (let frames; (frames = await receiveUntil(this.socket, () => joined() || giveUp()));) {
      // One byte, 1 or 0, and then the prefix. A SUB socket with a prefix would miss records, so it does not count.
      const [notice] = frames;
      if (notice?.length !== 1 || notice[0]! > 1) continue;
      this.#listening = notice[0] === 1;
      this.#unchanged = false;
      if (!this.#listening) this.onLeft();
    }
    return joined();
  }

  /** Takes note of the SUB sockets that have come and gone. */
  async refresh(): Promise<void> {
    await this.joined(() => true);
  }

  /** Whether the connection that the last records went out on still stands. */
  async intact(): Promise<boolean> {
    await this.refresh();
    return this.#unchanged;
  }

  /** Queues records until there is no room, and returns how many. */
  async send(records: Uint8Array[]): Promise<number> {
    this.#unchanged = true;
    this.#newcomerLate = () => true;
    let sent = 0;
    try {
      for (; sent < records.length; sent++) await this.socket.send(records[sent]!);
    } catch (error) {
      if (errnoOf(error) !== "EAGAIN") throw error;
    }
    return sent;
  }

  close(): void {
    this.socket.close();
  }
}
