import { isIP, isIPv6 } from "node:net";
import { Dealer, type EventType } from "zeromq";
import { decodePacket, encodePacket, type LinkPacket } from "../protocol/packet-codec.js";
import { formatBrokerUrl, parseBrokerUrl } from "./broker-url.js";
import { curveClientOptions, type ServerKeys } from "./curve.js";
import { lackOfDescriptors } from "./descriptors.js";
import type { Wire, WireListener } from "./dialer.js";
import { addressOf } from "./host-address.js";
import { newId } from "./new-id.js";
import { watchEvents } from "./socket-events.js";
import { receiveAll, socketOptions } from "./sockets.js";

interface DealerHooks {
  onError: (error: unknown) => void;
  /** Called after `close`, once ZeroMQ has let go of the socket. */
  onReleased?: () => void;
  /** With these, the connection is encrypted. */
  serverKeys?: ServerKeys | undefined;
  /** Sees each packet that is sent or received, with its frames. */
  onTraffic?: (direction: "sent" | "received", packet: LinkPacket<Uint8Array>, frames: Uint8Array[]) => void;
}

export function dialDealer(url: string, listener: WireListener<Uint8Array>, hooks: DealerHooks): Wire<Uint8Array> {
  const lack = lackOfDescriptors();
  if (lack === undefined) return openDealer(url, listener, hooks);
  // A dial that has failed like any other, which is tried again.
  Promise.resolve()
    .then(() => listener.lost(lack))
    .catch(hooks.onError);
  return { send: () => undefined, close: () => hooks.onReleased?.() };
}

function openDealer(url: string, listener: WireListener<Uint8Array>, hooks: DealerHooks): Wire<Uint8Array> {
  const { host, port } = parseBrokerUrl(url, "connect");
  const server = hooks.serverKeys?.next(url);
  // Whoever connects with a broken connection's routing id has its session, and ZeroMQ's own ids are a counter.
  const curve = server && { ...curveClientOptions(server.key), routingId: newId() };
  const socket = new Dealer({ ...socketOptions(url), ...curve, linger: 0, reconnectInterval: 50 });
  let heard = false;
  let trouble = "no connection could be made";
  const onEvent = (event: EventType): void => {
    if (event === "connect:retry") listener.lost(trouble);
    if (event !== "disconnect") return;
    // That is all that shows when the two sides do not agree on the protocol or the encryption.
    const key = server ? "is the server key right" : "does it need a server key";
    if (!heard) trouble = `the connection was closed at once: is that a broker's ZeroMQ port, and ${key}?`;
    listener.lost(heard ? "the connection was closed" : trouble);
  };
  void watchEvents(socket, onEvent, hooks.onError).catch(hooks.onError).then(hooks.onReleased);

  // A packet that the socket will not take is lost like any other, and silence replaces a broken socket.
  const send = (frames: Uint8Array[]): void => void socket.send(frames).catch(() => undefined);
  /** A socket takes nothing until it has an address. */
  let early: Uint8Array[][] | undefined = [];
  const connect = (address: string): void => {
    if (socket.closed) return;
    socket.ipv6 = isIPv6(address);
    socket.connect(formatBrokerUrl({ host: address, port }));
    early?.forEach(send);
    early = undefined;
  };
  const unresolved = ({ code }: NodeJS.ErrnoException): void =>
    listener.lost(`its name could not be resolved (${code})`);
  if (isIP(host)) connect(host);
  else addressOf(host).then(connect, unresolved).catch(hooks.onError);

  const handle = (frames: Buffer[]): void => {
    if (!heard) server?.worked();
    heard = true;
    const packet = decodePacket(frames);
    hooks.onTraffic?.("received", packet, frames);
    listener.receive(packet);
  };
  void receiveAll(socket, handle, hooks.onError);

  return {
    send(packet) {
      const frames = encodePacket(packet);
      hooks.onTraffic?.("sent", packet, frames);
      if (early) early.push(frames);
      else send(frames);
    },
    close: () => socket.close(),
  };
}
