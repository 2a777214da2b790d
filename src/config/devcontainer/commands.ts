/** The lifecycle commands, as shell text. */

import { commandLine } from "../../../lib/text.ts";
import type { Settings } from "../schema/sandbox.ts";
import type { LifecycleCommand, Metadata } from "./document.ts";
import type { Envs } from "./envs.ts";
import { isText, type TextPart, type Translation } from "./translation.ts";

const AT_CREATION = ["onCreateCommand", "updateContentCommand", "postCreateCommand"] as const;

const ATTACH_LOG = "/tmp/postAttachCommand.log";

/**
 * An install from the image's own package sources. It names no file, and has no option that could,
 * so it reads nothing that the agent can write.
 */
const INSTALL = new RegExp(
  "^sudo( +(-E|DEBIAN_FRONTEND=noninteractive))* +(?<command>(apt|apt-get|apk|dnf|microdnf|yum)" +
    "( +(-[yq]+|--(yes|quiet|no-install-recommends|no-cache)|[a-z\\d][\\w+.=:-]*))+)$",
);

/** A group in a shell of its own. The text may end in a comment. */
const grouped = (text: string): string => /[#\n\\]/.test(text) ? `(\n${text}\n)` : `( ${text} )`;

function inTurn(texts: readonly string[]): string {
  return texts.length === 1 ? texts[0]! : texts.map(grouped).join(" &&\n");
}

/** It waits for all of them, and fails if any has. */
function sideBySide(texts: readonly string[]): string {
  if (texts.length < 2) return texts[0] ?? "";
  const jobs = texts.map((text, index) => `${grouped(text)} & job${index}=$!`);
  const waits = texts.map((_, index) => `wait $job${index} || failed=$?`);
  return [...jobs, `failed=0; ${waits.join("; ")}; exit $failed`].join("\n");
}

export function translateCommands(
  translation: Translation,
  entries: readonly Metadata[],
  isRoot: boolean,
): { commands: Settings["commands"]; envs: Envs } {
  const envs: Envs = {};
  const asRoot: string[] = [];

  /** A value of this machine's reaches a command as a variable, and so stays out of logs. */
  const spell = (part: TextPart, isWord: boolean): string => {
    if (isText(part)) return isWord ? commandLine([part]) : part;
    if (!part.isSet && part.fallback !== undefined) return spell(part.fallback, isWord);
    const name = `LOCAL_ENV_${part.name}`;
    envs[name] = { value: `\${${part.name}}`, "override-on-enter": true };
    return isWord ? `"\${${name}}"` : `\${${name}}`;
  };
  const spellAll = (text: string, isWord: boolean) =>
    translation.parts(text).map((part) => spell(part, isWord)).join("");

  /** Installs at its start go to `commands.root`, whose text the user approves. */
  const withoutInstalls = (text: string): string => {
    const steps = text.split("&&");
    for (let found; !isRoot && (found = INSTALL.exec(steps[0]?.trim() ?? "")); steps.shift()) {
      asRoot.push(found.groups!.command!);
    }
    return steps.join("&&").trim();
  };

  const simple = (command: string | string[]): string => {
    if (typeof command === "string") return withoutInstalls(spellAll(command, false));
    const line = command.map((word) => spellAll(word, true) || "''").join(" ");
    // With `exec`, the first word is a program, whatever it looks like.
    return command.length && (line.includes("&&") || withoutInstalls(line)) ? `exec ${line}` : "";
  };
  const whole = (command: LifecycleCommand | undefined): string =>
    typeof command === "string" || Array.isArray(command)
      ? simple(command)
      : sideBySide(Object.values(command ?? {}).map(simple).filter(Boolean));
  const all = (key: keyof Metadata & `${string}Command`) =>
    entries.map((entry) => whole(entry[key] as LifecycleCommand)).filter(Boolean);

  const up = AT_CREATION.flatMap(all);
  const start = all("postStartCommand");
  // No editor attaches, and this is often a server that never ends.
  const attach = all("postAttachCommand");
  if (attach.length) start.push(`${grouped(inTurn(attach))} >${ATTACH_LOG} 2>&1 &`);
  return {
    commands: {
      root: asRoot.join(" && ") || undefined,
      up: up.length ? { command: inTurn(up), append: false } : undefined,
      start: start.length ? start : undefined,
    },
    envs,
  };
}
