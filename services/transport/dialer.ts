import { CatenaError, errorFromFailure } from "../protocol/errors.js";
import { HEARTBEAT_MS, SUSPECT_AFTER_MS, WIRE_VERSION } from "../protocol/limits.js";
import type { LinkPacket } from "../protocol/packet-codec.js";
import type { Hello, Ping, Welcome } from "../protocol/wire.js";
import { Channel } from "./channel.js";

/** One connection to a broker. Neither method may call back. */
export interface Wire<E> {
  send(packet: LinkPacket<E>): void;
  close(): void;
}

export interface WireListener<E> {
  receive(packet: LinkPacket<E>): void;
  /** A hint that the connection broke or could not be made. Without it, silence has the same effect later. */
  lost(reason: string): void;
}

/** All that a dialing machine knows of the world. */
export interface DialPorts<E> {
  now(): number;
  /** Each call makes a connection that the broker tells apart from all earlier ones. */
  dial(url: string, listener: WireListener<E>): Wire<E>;
  /** Asks for a call of the machine's `flush` once the work at hand is done. */
  wake(): void;
}

export interface DialOwner<E> {
  role(): Hello["role"];
  login(): string | undefined;
  ping(): Ping;
  welcomed(welcome: Welcome): void;
  receive(packet: LinkPacket<E>): void;
  /** The connection is over, welcomed or not, and all that was said on it is void. */
  ended(reason: string, refusal: CatenaError | undefined): void;
}

export const instanceOf = (role: Hello["role"]): string => (role?.$case === "repository" ? role.value.instance : "");

/** Keeps a session with one broker of a list, and moves to the next when it fails. */
export class Dialer<E> {
  /** Undefined between two connections. */
  channel: Channel<E> | undefined;
  welcome: Welcome | undefined;
  /** What has kept the present connection from being made, while the socket tries on. */
  trouble: string | undefined;
  private wire: Wire<E> | undefined;
  private session = 0;
  private attempt = 0;
  /** Connections that have ended since the last one that lasted. */
  private failures = 0;
  private dialedAt = 0;
  private dialAt = -Infinity;

  constructor(
    private readonly urls: readonly string[],
    private index: number,
    private readonly ports: DialPorts<E>,
    private readonly sizeOf: (event: E) => number,
    private readonly owner: DialOwner<E>,
  ) {}

  get url(): string {
    return this.urls[this.index % this.urls.length] ?? "";
  }

  tick(): void {
    const now = this.ports.now();
    if (this.channel && this.channel.silentMs(now) >= SUSPECT_AFTER_MS) {
      this.end(this.trouble ?? (this.welcome ? "it went silent" : "it did not answer"), 0);
    }
    if (!this.channel && now >= this.dialAt) this.dial(now);
    if (this.channel) this.pingIfDue(this.channel, now);
  }

  flush(): void {
    if (!this.channel?.hasOutput) return;
    for (const packet of this.channel.take()) {
      if (!this.welcome || packet.ping) {
        const role = this.owner.role();
        // A repository may learn its instance at any time.
        if (this.welcome?.instance !== instanceOf(role))
          packet.hello = { role, attempt: this.attempt, login: this.owner.login() };
      }
      this.wire?.send(packet);
    }
  }

  /** Sends what is queued and a goodbye, and dials no more. The broker's answer ends the connection. */
  leave(): void {
    this.dialAt = Infinity;
    this.flush();
    if (!this.channel) return;
    this.channel.head().goodbye = true;
    for (const packet of this.channel.take()) this.wire?.send(packet);
  }

  close(): void {
    this.dialAt = Infinity;
    this.wire?.close();
    this.wire = this.channel = this.welcome = undefined;
  }

  private dial(now: number): void {
    const channel = new Channel<E>(now, this.sizeOf, () => this.ports.wake());
    this.channel = channel;
    this.session = 0;
    this.attempt++;
    this.dialedAt = now;
    this.trouble = undefined;
    this.wire = this.ports.dial(this.url, {
      receive: (packet) => {
        if (this.channel === channel) this.receive(channel, packet);
      },
      lost: (reason) => {
        if (this.channel === channel) this.lost(reason);
      },
    });
    this.pingIfDue(channel, now);
  }

  private pingIfDue(channel: Channel<E>, now: number): void {
    if (channel.beat(now)) channel.head().ping = this.owner.ping();
  }

  private receive(channel: Channel<E>, packet: LinkPacket<E>): void {
    if (packet.version !== WIRE_VERSION || packet.goodbye) return this.dismissed(packet);
    if (packet.session !== 0) {
      this.session ||= packet.session;
      if (packet.session !== this.session) return this.end("it had forgotten this session", 0);
    }
    channel.hear(packet, this.ports.now());
    if (packet.welcome) {
      const first = !this.welcome;
      this.welcome = packet.welcome;
      this.trouble = undefined;
      if (first) this.owner.welcomed(packet.welcome);
    }
    if (this.channel === channel) this.owner.receive(packet);
  }

  private dismissed(packet: LinkPacket<E>): void {
    let error = packet.refusal && errorFromFailure(packet.refusal);
    if (packet.version !== WIRE_VERSION) {
      error ??= new CatenaError(
        "unsupported_version",
        `The broker at ${this.url} speaks wire version ${packet.version}, not ${WIRE_VERSION}. Upgrade the older side.`,
      );
    }
    if (error && !error.retryable) this.end(error.message, SUSPECT_AFTER_MS, error);
    else this.end(error?.message ?? "it said goodbye", 0);
  }

  private lost(reason: string): void {
    // With nowhere else to go, the socket's own retries find a restarted broker soonest.
    if (!this.welcome && this.urls.length === 1) this.trouble = reason;
    else this.end(reason, 0);
  }

  private end(reason: string, pauseMs: number, refusal?: CatenaError): void {
    const now = this.ports.now();
    const url = this.url;
    this.failures = this.welcome && now - this.dialedAt >= HEARTBEAT_MS ? 0 : this.failures + 1;
    // After a whole round of quick failures, the brokers are tried at a walking pace.
    const earliest = this.failures > this.urls.length ? this.dialedAt + HEARTBEAT_MS : now;
    const dialAt = this.dialAt === Infinity ? Infinity : Math.max(earliest, now + pauseMs);
    this.close();
    this.dialAt = dialAt;
    this.index++;
    this.owner.ended(`${url}: ${reason}`, refusal);
    if (now >= this.dialAt) this.dial(now);
  }
}
