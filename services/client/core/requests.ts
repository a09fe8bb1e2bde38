import { backedOff } from "../../protocol/backoff.js";
import { CatenaError, errorFromFailure, quote } from "../../protocol/errors.js";
import type { Directory } from "../../protocol/ports.js";
import type { Request, Response } from "../../protocol/wire.js";
import { type Context, type Outcome, sendTo } from "./context.js";
import type { RepositoryWatch } from "./repository-watch.js";
import type { Party, Route } from "./route.js";

const FIRST_RETRY_MS = 250;

type Question = NonNullable<Request["kind"]>;
type Answer = NonNullable<Response["kind"]>;

const ANSWERS = {
  openTopic: "topic",
  changeTopic: "topic",
  changeRights: "rights",
  revoke: "revocations",
  report: "report",
  p2rRecovery: "r2pRecovery",
  subscribe: "subscription",
  unsubscribe: "subscription",
  listSubscriptions: "subscriptions",
  traceMessage: "trace",
  acknowledge: "subscription",
  browse: "samples",
  bury: "subscription",
  listDeadLetters: "samples",
  resolveDeadLetters: "subscription",
} as const satisfies Record<Question["$case"], Answer["$case"]>;

export type AnswerTo<Asked extends Question> = Extract<Answer, { $case: (typeof ANSWERS)[Asked["$case"]] }>["value"];

/** Who is asked: a topic's steering repository, one repository by name, or (with neither) any. */
export interface Asking {
  route?: Route;
  repository?: string;
  /** The topic is created if it does not exist. */
  creates?: boolean;
  deadline: number;
}

export const storesNothing = (topic: string): CatenaError =>
  new CatenaError(
    "conflict",
    `Topic ${quote(topic)} is best-effort: it stores nothing, so it has no names, history or repositories.`,
  );

interface Call extends Asking {
  id: number;
  question: Question;
  outcome: Outcome<never>;
  party: Party;
  retryAt: number;
  /** How often the same repository has been asked again. */
  repeats: number;
  asked: string | undefined;
  refusal: string | undefined;
}

/** Repeats each request, to another repository if need be, until it is answered or its deadline passes. */
export class Requests {
  readonly #calls = new Map<number, Call>();
  #lastId = 0;
  /** The repository that last answered is the first to be asked. */
  #preferred: string | undefined;
  #directory: Directory | undefined;

  constructor(
    private readonly context: Context,
    private readonly watch: RepositoryWatch,
  ) {}

  /** Returns a function that withdraws the request. */
  ask<Asked extends Question>(question: Asked, asking: Asking, outcome: Outcome<AnswerTo<Asked>>): () => void {
    const party: Party = {
      busy: true,
      createsTopic: asking.creates ?? false,
      onSteering: () => this.#send(call),
      end: (error) => this.#fail(call, error),
      onDeleted: (error) => party.createsTopic || this.#fail(call, new CatenaError("not_found", error.message)),
    };
    const call: Call = {
      ...asking,
      id: ++this.#lastId,
      question: this.#signed(question),
      outcome,
      party,
      retryAt: 0,
      repeats: 0,
      asked: undefined,
      refusal: undefined,
    };
    this.#calls.set(call.id, call);
    call.route?.join(party);
    this.#send(call);
    return () => this.#end(call);
  }

  onResponse(repository: string, { id, kind }: Response): void {
    const call = this.#calls.get(id);
    if (!call) return;
    if (kind?.$case === ANSWERS[call.question.$case]) {
      if (kind.$case === "topic") this.#preferred = repository;
      this.#end(call);
      return call.outcome.resolve(kind.value as never);
    }
    const error = errorFromFailure(kind?.$case === "failure" ? kind.value : undefined);
    if (error.retryable) call.refusal = error.message;
    else this.#fail(call, error);
  }

  tick(): void {
    const { clock, network } = this.context.ports;
    const changed = network.directory !== this.#directory;
    this.#directory = network.directory;
    for (const call of this.#calls.values()) {
      if (clock.now() >= call.deadline) this.#fail(call, this.#timeout(call));
      else if (clock.now() >= call.retryAt || (changed && !call.asked)) this.#send(call);
    }
  }

  failAll(error: CatenaError): void {
    for (const call of this.#calls.values()) this.#fail(call, error);
  }

  /** Why no repository at all answers. */
  explain(): string {
    return this.watch.explain(this.#everyone);
  }

  get #everyone(): string[] {
    return this.context.ports.network.directory.repositories.map(({ name }) => name);
  }

  #signed(question: Question): Question {
    if (question.$case !== "openTopic" || !question.value.create || !this.context.advertise) return question;
    const { name, create } = question.value;
    return {
      ...question,
      value: { name, create: { ...create, advertisement: this.context.advertise(name, create.id) } },
    };
  }

  #send(call: Call): void {
    if (call.route?.bestEffort) return this.#fail(call, storesNothing(call.route.name));
    const target = call.route ? call.route.steering : (call.repository ?? this.#nextAfter(call.asked));
    if (target === undefined) return;
    if (target === call.asked && call.route) call.repeats++;
    call.asked = target;
    call.retryAt = this.context.ports.clock.now() + backedOff(FIRST_RETRY_MS, call.repeats);
    const value = { id: call.id, topic: call.route?.view?.reference, kind: call.question };
    sendTo(this.context, target, { $case: "request", value });
  }

  #nextAfter(asked: string | undefined): string | undefined {
    const names = this.#everyone;
    if (asked === undefined) return names.find((name) => name === this.#preferred) ?? names[0];
    return names[(names.indexOf(asked) + 1) % names.length];
  }

  #timeout({ route, repository, refusal }: Call): CatenaError {
    const cause = refusal ?? route?.explain() ?? (repository ? this.watch.explain([repository]) : this.explain());
    const code = this.context.ports.network.problem ? "unreachable" : "timeout";
    return new CatenaError(code, `No answer in time: ${cause.replace(/\.$/, "")}. The request may yet take effect.`);
  }

  #fail(call: Call, error: CatenaError): void {
    this.#end(call);
    call.outcome.reject(error);
  }

  #end(call: Call): void {
    this.#calls.delete(call.id);
    call.route?.leave(call.party);
  }
}
