import { CatenaError, errorFromFailure } from "../protocol/errors.js";
import { HEARTBEAT_MS, LIMITS, TICK_MS } from "../protocol/limits.js";
import type { EventCodec, LinkEnvelope, LinkPacket } from "../protocol/packet-codec.js";
import {
  clientAddress,
  type Directory,
  type Incoming,
  type Network,
  type Outgoing,
  repositoryAddress,
} from "../protocol/ports.js";
import type { Hello } from "../protocol/wire.js";
import { Dialer, type DialPorts } from "./dialer.js";
import { hashOf } from "./hash.js";
import { Interests } from "./interests.js";

export type Identity = { role: "client" } | { role: "repository"; name: string; instance: () => string };

export type LinkStatus =
  | { type: "connected"; broker: string }
  | { type: "disconnected"; reason: string }
  | { type: "refused"; error: CatenaError };

export interface LinkOptions<E> {
  brokers: readonly string[];
  identity: Identity;
  /** Unique to this run. It makes a client's address, and picks the broker that is tried first. */
  id: string;
  login?: (() => string) | undefined;
  codec: EventCodec<E>;
  ports: DialPorts<E>;
  deliver: (incoming: Incoming) => void;
  onStatus?: ((status: LinkStatus) => void) | undefined;
  /** Told of whatever is skipped: a bad event, or an exception from `deliver`. When absent, the error is thrown. */
  onError?: ((error: CatenaError) => void) | undefined;
}

const NOTHING: never[] = [];

/**
 * A client's or a repository's way into the broker network. Whoever drives it calls `tick` at the start and then
 * every TICK_MS, and `flush` after `ports.wake`.
 */
export class Link<E> implements Network {
  readonly address: string;
  directory: Directory = { brokers: [], repositories: [] };
  maxFrame: number = LIMITS.frameBytes;
  /** Envelopes that were not sent, for want of a connection or of room. */
  dropped = 0;
  private readonly dialer: Dialer<E>;
  private readonly interests = new Interests();
  private directoryVersion = 0;
  private connected = false;
  private lastFailure: string | undefined;

  constructor(private readonly options: LinkOptions<E>) {
    const { brokers, identity, id, ports, codec } = options;
    this.address = identity.role === "client" ? clientAddress(id) : repositoryAddress(identity.name);
    this.dialer = new Dialer(brokers, hashOf(id), ports, (event) => codec.sizeOf(event), {
      role: () => this.role(),
      login: () => options.login?.(),
      ping: () => ({ directory: this.directoryVersion, topology: 0 }),
      welcomed: ({ maxFrame }) => {
        this.lastFailure = undefined;
        this.maxFrame = maxFrame || LIMITS.frameBytes;
      },
      receive: (packet) => this.receive(packet),
      ended: (reason, refusal) => this.ended(reason, refusal),
    });
  }

  get healthy(): boolean {
    const channel = this.dialer.channel;
    return this.connected && !!channel && this.options.ports.now() - channel.heardAt <= 2 * HEARTBEAT_MS + TICK_MS;
  }

  get problem(): string | undefined {
    if (this.connected) return this.healthy ? undefined : `The broker at ${this.dialer.url} has stopped answering.`;
    const brokers = this.options.brokers.join(", ");
    const cause = this.lastFailure?.replace(`${brokers}: `, "") ?? this.dialer.trouble;
    return `No broker answers at ${brokers}${cause ? ` (${cause})` : ""}.`;
  }

  /** False once the broker has answered `leave`, or there is no one to answer. */
  get attached(): boolean {
    return this.connected;
  }

  send({ to, subjects = NOTHING, event, bodies = NOTHING }: Outgoing): void {
    const admission = this.dialer.channel?.offer({
      from: "",
      to,
      subjects,
      event: this.options.codec.encode(event),
      bodies,
      targets: NOTHING,
      hops: 0,
    });
    if (admission !== "queued") this.dropped++;
    if (admission === "too_large") {
      const message = `A ${event.$case} event needs a frame above ${LIMITS.frameBytes} bytes. Send less at a time.`;
      this.report(new CatenaError("too_large", message));
    }
  }

  addInterest(pattern: string): void {
    this.interests.add(pattern);
    this.options.ports.wake();
  }

  removeInterest(pattern: string): void {
    this.interests.remove(pattern);
    this.options.ports.wake();
  }

  whenInterestsSettled(callback: () => void): void {
    this.interests.await(callback);
    this.options.ports.wake();
  }

  tick(): void {
    this.dialer.tick();
    if (this.interests.unfinished) this.options.ports.wake();
  }

  flush(): void {
    if (this.connected) this.interests.release();
    if (this.dialer.channel) this.interests.write(this.dialer.channel, this.options.ports.now());
    this.dialer.flush();
  }

  /** Sends what is queued, then a goodbye. */
  leave(): void {
    this.dialer.leave();
  }

  close(): void {
    this.dialer.close();
    this.connected = false;
  }

  private role(): Hello["role"] {
    const { identity, id } = this.options;
    if (identity.role === "client") return { $case: "client", value: id };
    return { $case: "repository", value: { name: identity.name, instance: identity.instance(), run: id } };
  }

  private receive(packet: LinkPacket<E>): void {
    if (packet.refusal) this.report(errorFromFailure(packet.refusal));
    if (packet.directory && packet.directory.version > this.directoryVersion) {
      const { version, brokers, repositories } = packet.directory;
      this.directoryVersion = version;
      this.directory = { brokers, repositories };
    }
    if (this.dialer.welcome && !this.connected) {
      this.connected = true;
      this.options.onStatus?.({ type: "connected", broker: this.dialer.url });
    }
    if (packet.interestsAck) {
      this.interests.acknowledge(packet.interestsAck, this.options.ports.now());
      if (this.interests.unfinished) this.options.ports.wake();
    }
    for (const envelope of packet.envelopes) this.open(envelope);
  }

  private open({ from, subjects, event: encoded, bodies }: LinkEnvelope<E>): void {
    let event: Incoming["event"] | undefined;
    try {
      event = this.options.codec.decode(encoded);
      if (event) this.options.deliver({ from, event, bodies, topic: subjects[0] });
    } catch (cause) {
      if (!this.options.onError) throw cause;
      const what = event
        ? `A ${event.$case} event from ${from} could not be handled`
        : `An event from ${from} is unreadable`;
      const message = `${what} and was skipped: ${String(cause)}. Check that the sender follows the wire protocol.`;
      this.report(new CatenaError("malformed", message, { cause }));
    }
  }

  private ended(reason: string, refusal: CatenaError | undefined): void {
    const wasConnected = this.connected;
    this.connected = false;
    this.lastFailure = reason;
    this.directoryVersion = 0;
    this.interests.restart();
    if (wasConnected) this.options.onStatus?.({ type: "disconnected", reason });
    if (refusal) this.options.onStatus?.({ type: "refused", error: refusal });
  }

  private report(error: CatenaError): void {
    if (!this.options.onError) throw error;
    this.options.onError(error);
  }
}
