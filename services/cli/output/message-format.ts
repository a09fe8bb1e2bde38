import type { Command } from "commander";
import { messageJson } from "../../client/message-json.js";
import type { Message } from "../../client/types.js";
import { keepOneOf, option } from "../options/option.js";
import { escapeText, safeJson } from "./escape.js";

export interface FormatOptions {
  raw?: boolean;
  json?: boolean;
}

/** The bytes to write for a message, in pieces. */
export type MessageFormat = (message: Message) => Uint8Array[];

const NEWLINE = Buffer.from("\n");

export function addFormatOptions(command: Command): Command {
  return command
    .addOption(option("--raw", "print each payload's exact bytes, with no newline"))
    .addOption(option("--json", "print each message as one line of JSON"))
    .hook("preAction", () => keepOneOf(command, "raw", "json"));
}

export function messageFormat(options: FormatOptions): MessageFormat {
  if (options.raw) return (message) => [message.data];
  if (options.json) return (message) => [Buffer.from(safeJson(messageJson(message))), NEWLINE];
  if (process.stdout.isTTY) return (message) => [Buffer.from(escapeText(message.text())), NEWLINE];
  return (message) => [message.data, NEWLINE];
}
