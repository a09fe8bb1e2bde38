import { type TObject, type TProperties, type TUnsafe, Type } from "@sinclair/typebox";

/** An object that refuses fields it does not name. */
export const closed = <Properties extends TProperties>(properties: Properties): TObject<Properties> =>
  Type.Object(properties, { additionalProperties: false });

export const oneOf = <Value extends string>(...values: Value[]): TUnsafe<Value> =>
  Type.Unsafe<Value>({ type: "string", enum: values });

const Names = Type.Array(Type.String());
export const Count = Type.Integer({ minimum: 0 });

export const Nothing = closed({});
export const NoContent = Type.Null({ description: "Done." });

export const Problem = Type.Object(
  {
    title: Type.String(),
    status: Type.Integer(),
    detail: Type.String({ description: "The cause and the remedy." }),
    code: Type.String({ description: "The library's error code." }),
    retryable: Type.Boolean(),
    missing: Type.Optional(Type.Object({ epoch: Type.String(), first: Count, last: Count })),
  },
  { title: "Problem" },
);

/** The responses that every route shares. */
export const problems = { default: { content: { "application/problem+json": { schema: Problem } } } };

const MinCopies = Type.Union([Type.Integer({ minimum: 1 }), Type.Literal("majority")], {
  description: 'The copies that a message needs to be acknowledged: a whole number of 1 or more, or "majority".',
});

export const Broker = Type.Object(
  { name: Type.String(), site: Type.String(), url: Type.String(), peers: Names, clients: Count },
  { title: "BrokerInfo" },
);

export const Repository = Type.Object(
  {
    name: Type.String(),
    state: oneOf("ready", "recovering", "unavailable", "unreachable"),
    problem: Type.Optional(Type.String()),
    broker: Type.Optional(Type.String()),
    topics: Names,
  },
  { title: "RepositoryInfo" },
);

const Member = Type.Object(
  {
    name: Type.String(),
    state: oneOf("ready", "recovering", "leaving", "unreachable"),
    messages: Count,
    bytes: Count,
    remaining: Count,
  },
  { title: "BundleMemberInfo" },
);

const Limit = Type.Union([Type.Integer({ minimum: 1 }), Type.Null()], {
  description: "A whole number of 1 or more, or null for no limit.",
});

export const TopicSettings = Type.Object({
  minCopies: MinCopies,
  order: oneOf("fifo", "total", "none"),
  bestEffort: Type.Boolean(),
  keepMs: Count,
  maxAgeMs: Limit,
  maxBytes: Limit,
  overflow: oneOf("reject", "drop-oldest"),
});

export const Topic = Type.Object(
  {
    name: Type.String(),
    ...TopicSettings.properties,
    repositories: Type.Array(Member),
    messages: Count,
    bytes: Count,
    underCopied: Count,
    subscriptions: Count,
    stored: Type.Object({ messages: Count, bytes: Count }),
    heldBy: Type.Object({ subscriptions: Names, repositories: Names }),
    waits: Type.Array(Type.String()),
  },
  { title: "TopicInfo" },
);

export const Subscription = Type.Object(
  {
    topic: Type.String(),
    name: Type.String(),
    pattern: Type.String(),
    where: Type.Unsafe<Record<string, string[]>>({ type: "object", additionalProperties: Names }),
    temporary: Type.Boolean(),
    shared: Type.Boolean(),
    maxAttempts: Type.Optional(Count),
    ackTimeoutMs: Type.Optional(Count),
    pending: Count,
    estimated: Type.Boolean(),
  },
  { title: "SubscriptionInfo" },
);

export const Message = Type.Object(
  {
    topic: Type.String(),
    id: Type.String(),
    subject: Type.String(),
    publishedAt: Type.String(),
    repositories: Names,
    lacking: Names,
  },
  { title: "MessageInfo" },
);

export const Headers = Type.Unsafe<Record<string, string>>({ type: "object", additionalProperties: Type.String() });

export const StoredMessage = Type.Object(
  {
    id: Type.String(),
    position: Type.String(),
    subject: Type.String(),
    key: Type.Optional(Type.String()),
    headers: Headers,
    publishedAt: Type.String(),
    bytes: Count,
    encoding: oneOf("base64"),
    data: Type.String({ description: "The payload's first 64 KiB, in base64." }),
  },
  { title: "StoredMessage" },
);

/** A query's values are text. */
export const PageLimit = Type.String({
  pattern: "^([1-9][0-9]{0,2}|1000)$",
  description: "How many to list, from 1 to 1000.",
});

export const Status = Type.Object(
  { brokers: Type.Array(Broker), repositories: Type.Array(Repository), topics: Type.Array(Topic) },
  { title: "ClusterStatus" },
);

export const TopicPath = closed({ topic: Type.String() });
export const NamedPath = closed({ topic: Type.String(), name: Type.String() });
