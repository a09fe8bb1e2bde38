import { CatenaError, quote } from "../../protocol/errors.js";
import { selectionOf } from "../../protocol/filters.js";
import { idFor, tagOfId } from "../../protocol/principals.js";
import {
  acceptStarts,
  GENERATED_NAME,
  type SubscriptionView,
  viewSubscriptions,
} from "../../protocol/subscription-record.js";
import {
  type EpochRanges,
  type Filter,
  type MessageTrace,
  type Sharing,
  Subscribe,
  type SubscriptionRecord,
} from "../../protocol/wire.js";
import type { Context, Outcome } from "./context.js";
import type { Requests } from "./requests.js";
import type { Route } from "./route.js";

export interface SubscriptionSpec {
  /** Absent for a subscription that ends with its reader. */
  name: string | undefined;
  filter: Filter;
  fromStart: boolean;
  /** It starts at the message with this id. */
  fromId: string | undefined;
  sharing: Sharing | undefined;
  expires: boolean;
  /** A seek: the creations that it replaces. */
  replaces?: string[];
  /** In a secured cluster: the client that it is made for. */
  owner?: string | undefined;
}

export interface Created {
  record: SubscriptionRecord;
  view: SubscriptionView;
  /** The id that the request gave. The record has no such creation if the subscription existed. */
  creation?: string;
}

export const findView = (
  record: SubscriptionRecord,
  { filter, sharing }: Pick<SubscriptionSpec, "filter" | "sharing">,
): SubscriptionView | undefined =>
  viewSubscriptions(record).find(
    (view) => selectionOf(view.filter) === selectionOf(filter) && !view.sharing === !sharing,
  );

/** Creates the subscription, unless it exists. */
export function createSubscription(
  context: Context,
  requests: Requests,
  route: Route,
  spec: SubscriptionSpec,
  deadline: number,
  outcome: Outcome<Created>,
): void {
  const { fromStart, sharing, owner, replaces = [] } = spec;
  const creation = owner === undefined ? context.ports.newId() : idFor(owner, context.ports.newId());
  const name = spec.name ?? `${GENERATED_NAME}${creation}`;
  const asking = { route, creates: replaces.length === 0, deadline };
  const reject = (error: CatenaError): void => outcome.reject(error);
  const resolve = (answer: SubscriptionRecord): void => {
    const record = acceptStarts(answer, creation);
    const view = findView(record, spec);
    if (!view) return reject(new CatenaError("deleted", `The subscription ${quote(name)} was deleted as it was made.`));
    if (owner === undefined || view.origins.every((id) => tagOfId(id) === tagOfId(creation)))
      return outcome.resolve({ record, view, creation });
    reject(
      new CatenaError(
        "conflict",
        `The subscription ${quote(name)} exists with another owner. Use another name, or unsubscribe first.`,
      ),
    );
  };
  const create = (filter: Filter, skipped?: EpochRanges): void => {
    const value = {
      name,
      creation,
      filter,
      fromStart,
      temporary: spec.name === undefined || spec.expires,
      sharing,
      skipped,
      replaces,
      accepted: [],
    };
    requests.ask({ $case: "subscribe", value }, asking, { resolve, reject });
  };
  const createFrom = ({ publishedAtMs: sinceMs, epoch, catenation }: MessageTrace): void =>
    create({ ...spec.filter, sinceMs }, catenation > 1 ? { epoch, ranges: [1, catenation - 1] } : undefined);
  const { fromId: id } = spec;
  if (id === undefined) return create(spec.filter);
  const trace = (): void =>
    void requests.ask({ $case: "traceMessage", value: { id } }, asking, { resolve: createFrom, reject });
  if (replaces.length > 0) return trace();
  // The message may be long gone when a subscription that began at it is opened again.
  requests.ask({ $case: "unsubscribe", value: { name, creations: [] } }, asking, {
    resolve: (record) => (record.creations.length > 0 ? create(spec.filter) : trace()),
    reject,
  });
}

/** Tells the bundle which starts the caller was given, when no reader will carry the record there. */
export function announceStarts(
  requests: Requests,
  route: Route,
  created: Created,
  deadline: number,
  outcome: Outcome<Created>,
): void {
  const { name, creations } = created.record;
  const made = creations.find(({ id }) => id === created.creation);
  if (!made) return outcome.resolve(created);
  const value = Subscribe.create({ name, creation: made.id, accepted: made.starts.map(({ id }) => id) });
  requests.ask(
    { $case: "subscribe", value },
    { route, deadline },
    { resolve: () => outcome.resolve(created), reject: (error) => outcome.reject(error) },
  );
}
