import { closeSync, openSync } from "node:fs";
import { devNull } from "node:os";

/** A new context's threads take five, a socket with its monitor three, and its connection one. Three are a margin. */
const NEEDED = 12;

export const isLackOfDescriptors = (code: string | undefined): boolean => code === "EMFILE" || code === "ENFILE";

/** Why no socket should be made now, if so. Short of descriptors, ZeroMQ aborts the process, or leaves a thread stuck. */
export function lackOfDescriptors(): string | undefined {
  const spare: number[] = [];
  try {
    while (spare.length < NEEDED) spare.push(openSync(devNull, "r"));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (isLackOfDescriptors(code)) return `this process has too few file descriptors left (${code})`;
  } finally {
    for (const descriptor of spare) closeSync(descriptor);
  }
  return undefined;
}
