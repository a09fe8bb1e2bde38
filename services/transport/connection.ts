import { CatenaError } from "../protocol/errors.js";
import { TICK_MS } from "../protocol/limits.js";
import { binaryEvents } from "../protocol/packet-codec.js";
import type { Clock, Machine, Network, Ports } from "../protocol/ports.js";
import { clientPrefix, tagOfId } from "../protocol/principals.js";
import { parseName } from "../protocol/subjects.js";
import { claimsOf, loginOf } from "../protocol/tokens.js";
import { parseBrokerUrl } from "./broker-url.js";
import { ServerKeys } from "./curve.js";
import { dialDealer } from "./dial-dealer.js";
import { type Identity, Link, type LinkStatus } from "./link.js";
import { newId } from "./new-id.js";
import { SteadyClock } from "./steady-clock.js";

export type { Identity, LinkStatus } from "./link.js";

export interface ConnectionOptions {
  brokers: readonly string[];
  identity: Identity;
  /** For a secured cluster. Each is asked again for every connection, so that they can be renewed. */
  secured?: { token: () => string; serverKeys: () => readonly string[] } | undefined;
  onStatus?: ((status: LinkStatus) => void) | undefined;
  /** Told of every exception that the loop survived. The default is a process warning. */
  onError?: ((error: CatenaError) => void) | undefined;
}

const GOODBYE_MS = 1000;
/** Tasks that keep deferring more tasks must not hold up the flush for ever. */
const DEFER_ROUNDS = 16;

/** Runs a client's or a repository's state machine on real sockets and timers. */
export class Connection implements Ports {
  readonly clock: Clock = new SteadyClock();
  readonly network: Network;
  private readonly link: Link<Uint8Array>;
  /** Each is told of every change of status, of closing, and of each socket's release. */
  private readonly watchers = new Set<() => void>();
  /** Starts every id that a client of a secured cluster makes. */
  private readonly tag: string;
  private machine: Machine | undefined;
  private ticker: NodeJS.Timeout | undefined;
  private turn: NodeJS.Immediate | undefined;
  private deferred: (() => void)[] = [];
  private sockets = 0;
  private refusal: CatenaError | undefined;
  private closing: Promise<void> | undefined;

  constructor(private readonly options: ConnectionOptions) {
    const { brokers, identity, secured } = options;
    if (!Array.isArray(options.brokers) || brokers.length === 0) {
      throw new CatenaError("invalid_argument", 'Give a list of broker URLs, as in ["tcp://127.0.0.1:7700"].');
    }
    for (const url of brokers) parseBrokerUrl(url, "connect");
    const onError = (error: unknown): void => this.report(error);
    const serverKeys = secured && new ServerKeys(secured.serverKeys);
    const claims = secured && identity.role === "client" ? claimsOf(secured.token()) : undefined;
    const prefix = claims ? clientPrefix(claims.sub, claims.role) : "";
    if (prefix === undefined) {
      throw new CatenaError("unauthenticated", `A ${claims?.role} token cannot be used by a client. Use a client's.`);
    }
    this.tag = tagOfId(prefix);
    this.network = this.link = new Link({
      brokers: [...new Set(brokers)],
      identity: identity.role === "client" ? identity : { ...identity, name: parseName("repository", identity.name) },
      id: prefix + newId(),
      login: secured && (() => loginOf(secured.token())),
      codec: binaryEvents,
      ports: {
        now: () => this.clock.now(),
        dial: (url, listener) => {
          const wire = dialDealer(url, listener, { onError, serverKeys, onReleased: () => this.released() });
          this.sockets++;
          return wire;
        },
        wake: () => this.wake(),
      },
      deliver: (incoming) => this.machine?.receive(incoming),
      onStatus: (status) => this.changed(status),
      onError,
    });
  }

  /** The address at which others reach this connection. */
  get address(): string {
    return this.link.address;
  }

  /** Envelopes that were not sent, for want of a broker or of room. */
  get dropped(): number {
    return this.link.dropped;
  }

  newId(): string {
    return this.tag + newId();
  }

  defer(task: () => void): void {
    this.deferred.push(task);
    this.wake();
  }

  hurry(): void {
    clearImmediate(this.turn);
    this.finishTurn();
  }

  start(machine: Machine): void {
    if (this.ticker || this.closing) {
      throw new CatenaError("closed", "This connection has been started or closed before. Make a new one.");
    }
    this.machine = machine;
    this.link.tick();
    this.ticker = setInterval(() => {
      this.guard(() => this.link.tick());
      this.guard(() => machine.tick());
    }, TICK_MS);
  }

  /** Resolves once a broker has welcomed this connection. After a rejection it keeps trying, until `close`. */
  async ready(timeoutMs: number): Promise<void> {
    await this.until(() => this.link.attached || !!this.refusal || !!this.closing, timeoutMs);
    if (this.closing) throw new CatenaError("closed", "The connection was closed. Make a new one.");
    if (this.link.attached) return;
    throw (
      this.refusal ??
      new CatenaError(
        "unreachable",
        `${this.link.problem} Waited ${timeoutMs} ms. Check the URL, or start a broker with "catena up".`,
      )
    );
  }

  /** Sends what is queued, waits briefly for the broker to confirm it, and releases every socket and timer. */
  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  private async shutDown(): Promise<void> {
    clearInterval(this.ticker);
    // The caller may be the machine itself, in the middle of a step.
    await Promise.resolve();
    this.finishTurn();
    this.machine = undefined;
    this.link.leave();
    this.tellWatchers();
    await this.until(() => !this.link.attached, GOODBYE_MS);
    this.link.close();
    await this.until(() => this.sockets === 0, GOODBYE_MS);
  }

  private released(): void {
    this.sockets--;
    this.tellWatchers();
  }

  private tellWatchers(): void {
    for (const watcher of this.watchers) watcher();
  }

  private until(condition: () => boolean, timeoutMs: number): Promise<void> {
    if (condition()) return Promise.resolve();
    return new Promise((resolve) => {
      const finish = (): void => {
        clearTimeout(timer);
        this.watchers.delete(watcher);
        resolve();
      };
      const watcher = (): void => (condition() ? finish() : undefined);
      // A longer delay would overflow the timer, which then fires at once.
      const timer = setTimeout(finish, Math.min(timeoutMs, 2 ** 31 - 1));
      this.watchers.add(watcher);
    });
  }

  private changed(status: LinkStatus): void {
    this.refusal = status.type === "refused" ? status.error : undefined;
    this.tellWatchers();
    if (!this.closing) this.guard(() => this.options.onStatus?.(status));
  }

  private wake(): void {
    this.turn ??= setImmediate(() => this.finishTurn());
  }

  private finishTurn(): void {
    for (let round = 0; round < DEFER_ROUNDS && this.deferred.length > 0; round++) {
      const tasks = this.deferred;
      this.deferred = [];
      for (const task of tasks) this.guard(task);
    }
    this.guard(() => this.link.flush());
    this.turn = undefined;
    if (this.deferred.length > 0 && !this.closing) this.wake();
  }

  private guard(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.report(error);
    }
  }

  private report(cause: unknown): void {
    const error =
      cause instanceof CatenaError
        ? cause
        : new CatenaError("internal", `Unexpected failure: ${String(cause)}. Please report it.`, { cause });
    if (this.options.onError) this.options.onError(error);
    else process.emitWarning(error);
  }
}
