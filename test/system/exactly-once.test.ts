import { describe } from "vitest";
import { bankTests } from "../postgres/bank.js";
import { useApplication } from "../postgres/fixture.js";
import { inboxTests } from "../postgres/inbox.js";
import { outboxTests } from "../postgres/outbox.js";
import { pooledTests } from "../postgres/pooled.js";
import { programTests } from "../postgres/programs.js";
import { useCluster } from "../support/cluster.js";

const cluster = useCluster({ brokers: 2, repositories: 2 });
const application = useApplication();

describe("the outbox", () => outboxTests(cluster, application));
describe("the inbox", () => inboxTests(application));
describe("behind PgBouncer", () => pooledTests(cluster, application));
describe("a program", () => programTests(cluster, application));
describe("the bank", () => bankTests(cluster, application));
