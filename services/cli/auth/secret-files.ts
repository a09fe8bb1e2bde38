import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { CatenaError } from "../../protocol/errors.js";
import { isLackOfDescriptors } from "../../transport/descriptors.js";

/** A token, a JSON file's text, or PEM. */
const SECRET = /eyJ[\w.-]+~|^\s*\{\s*"|-----BEGIN /;

/** Windows PowerShell writes UTF-16, with its mark, whenever output is redirected. */
function decode(bytes: Buffer): string {
  const encoding = { fffe: "utf-16le", feff: "utf-16be" }[bytes.toString("hex", 0, 2)] ?? "utf-8";
  return new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, "\n").trim();
}

export function readSecret(path: string, remedy: string): string {
  let text: string;
  try {
    text = decode(readFileSync(path));
  } catch (cause) {
    // The cause would quote it too.
    if (SECRET.test(path))
      throw new CatenaError("invalid_argument", `A secret was given where the name of its file belongs. ${remedy}`);
    const { code } = cause as NodeJS.ErrnoException;
    const advice = isLackOfDescriptors(code) ? "Raise the limit on open files." : remedy;
    throw new CatenaError("invalid_argument", `Cannot read ${path} (${code}). ${advice}`, { cause });
  }
  if (text === "") throw new CatenaError("invalid_argument", `${path} is empty. ${remedy}`);
  return text;
}

/** Undefined for what is not JSON. The parser's own error would quote the secret. */
export function parseSecret(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Readable by its owner alone from its first byte, and never seen half written by a service that watches it. */
export function writeSecret(path: string, text: string): void {
  const draft = `${path}.new`;
  try {
    rmSync(draft, { force: true });
    writeFileSync(draft, `${text}\n`, { mode: 0o600, flag: "wx", flush: true });
    renameSync(draft, path);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    throw new CatenaError("invalid_argument", `Cannot write ${path} (${code}). Choose another place.`, { cause });
  }
}
