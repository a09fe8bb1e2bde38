import { Type } from "@sinclair/typebox";
import { messageJson } from "../../client/message-json.js";
import type { Api, ClientOf } from "../api.js";
import { Delivery, Encoding } from "../delivery.js";
import { Pullers } from "../pull/pullers.js";
import type { SignalOf } from "../request-signal.js";
import { routeSchema } from "../route-schema.js";
import { closed, NamedPath, NoContent } from "../schemas.js";

const DAY_MS = 86_400_000;

const pull = routeSchema("pull", "Wait for a message, and take those at hand", {
  params: NamedPath,
  body: closed({
    max: Type.Optional(Type.Integer({ minimum: 1, maximum: 1000, description: "Default: 100." })),
    waitMs: Type.Optional(Type.Integer({ minimum: 0, maximum: 60_000, description: "Default: 5000." })),
    ackTimeoutMs: Type.Optional(
      Type.Integer({ minimum: 100, maximum: DAY_MS, description: "Unshared subscriptions only. Default: 30000." }),
    ),
    encoding: Type.Optional(Encoding),
  }),
  response: { 200: Type.Object({ messages: Type.Array(Delivery) }) },
});

const positions = Type.Array(Type.String(), { maxItems: 10_000 });
const settling = { params: NamedPath, response: { 204: NoContent } };

const ack = routeSchema("ack", "Acknowledge messages durably, at any broker", {
  ...settling,
  body: closed({ positions }),
});

const retry = routeSchema("retry", "Have messages handed out again", {
  ...settling,
  body: closed({ positions, delayMs: Type.Optional(Type.Integer({ minimum: 0 })) }),
});

const reject = routeSchema("reject", "Make messages dead letters", {
  ...settling,
  body: closed({ positions, reason: Type.Optional(Type.String()) }),
});

const working = routeSchema("working", "Ask for more time", { ...settling, body: closed({ positions }) });

export function addPullRoutes(api: Api, clientOf: ClientOf, signalOf: SignalOf): void {
  const path = "/topics/:topic/subscriptions/:name";
  const pullers = new Pullers();
  api.addHook("onClose", () => pullers.stop());

  api.post(`${path}/pull`, { schema: pull }, async (request, reply) => {
    const { max = 100, waitMs = 5000, ackTimeoutMs, encoding } = request.body;
    const puller = pullers.of(await clientOf(request), request.params);
    const messages = await puller.pull({ max, waitMs, ackTimeoutMs, signal: signalOf(reply) });
    return { messages: messages.map((message) => messageJson(message, encoding)) };
  });

  api.post(`${path}/ack`, { schema: ack }, async (request, reply) => {
    const client = await clientOf(request);
    const { params, body } = request;
    await client.admin.ack(params.topic, params.name, body.positions);
    pullers.find(client, params)?.acknowledged(body.positions);
    return reply.status(204).send(null);
  });

  api.post(`${path}/retry`, { schema: retry }, async (request, reply) => {
    const { positions, delayMs } = request.body;
    const puller = pullers.of(await clientOf(request), request.params);
    await puller.settle(positions, (message) => message.retry({ delayMs }));
    return reply.status(204).send(null);
  });

  api.post(`${path}/reject`, { schema: reject }, async (request, reply) => {
    const { positions, reason } = request.body;
    const puller = pullers.of(await clientOf(request), request.params);
    await puller.settle(positions, (message) => message.reject(reason));
    return reply.status(204).send(null);
  });

  api.post(`${path}/working`, { schema: working }, async (request, reply) => {
    pullers.of(await clientOf(request), request.params).working(request.body.positions);
    return reply.status(204).send(null);
  });
}
