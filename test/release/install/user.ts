import { spawnSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { type SpawnOptions, TestProcess } from "../../support/processes.js";

/** Runs commands as someone who is not root: the caller, or in root's place `nobody`. */
export class User {
  private readonly switchUser = process.getuid?.() === 0;
  private readonly home: string;

  /** `folder` becomes the user's, and holds the home of `nobody`, who has none. */
  constructor(private readonly folder: string) {
    this.home = join(folder, "home");
    mkdirSync(this.home);
  }

  /** Gives the user what the caller has put in the folder. */
  takeFolder(): void {
    if (!this.switchUser) return;
    const { status, stderr } = spawnSync("chown", ["-R", "nobody:", this.folder], { encoding: "utf8" });
    if (status !== 0) throw new Error(stderr);
  }

  start(cwd: string, command: string[], options: SpawnOptions = {}): TestProcess {
    if (!this.switchUser) return startAsCaller(cwd, command, options);
    const id = (flag: string) => Number(spawnSync("id", [flag, "nobody"], { encoding: "utf8" }).stdout);
    const env = { HOME: this.home, npm_config_cache: join(this.home, ".npm"), ...options.env };
    const account = { uid: id("-u"), gid: id("-g") };
    return startAsCaller(cwd, command, { ...options, ...account, env });
  }

  run(cwd: string, command: string[]): Promise<string> {
    return outputOf(this.start(cwd, command));
  }
}

/** With the Node that runs this, and with nothing of the checkout on the path. */
export function startAsCaller(cwd: string, [name, ...args]: string[], options: SpawnOptions = {}): TestProcess {
  const elsewhere = process.env.PATH!.split(delimiter).filter((folder) => !folder.endsWith("node_modules/.bin"));
  const PATH = [dirname(process.execPath), ...elsewhere].join(delimiter);
  // Other test processes go without these certificates, but npm may need them to reach its registry.
  const { NODE_EXTRA_CA_CERTS } = process.env;
  const env = { PATH, ...(NODE_EXTRA_CA_CERTS && { NODE_EXTRA_CA_CERTS }), ...options.env };
  return new TestProcess(name!, args, { ...options, cwd, env });
}

/** Its standard output, if it succeeds. */
export async function outputOf(started: TestProcess): Promise<string> {
  const { code, signal, stdout, stderr } = await started.outcome;
  if (code === 0) return stdout;
  throw new Error(`${started.child.spawnargs.join(" ")} ended with ${code ?? signal}:\n${stdout}${stderr}`);
}
