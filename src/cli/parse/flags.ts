/** The flags that commands share. */

import { type Command, InvalidArgumentError, Option } from "commander";
import {
  FOREIGN_FORMATS,
  ISOLATIONS,
  NAME_PATTERN,
  NAME_RULE,
  NETWORK_MODES,
  RUNTIMES,
} from "../../config/tables/names.ts";

export function wholeNumber([least, most]: readonly [number, number]): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

/** For a flag that may be given several times. */
export const gathered = (value: string, before: string[] = []): string[] => [...before, value];

export function checkName(name: string): string {
  if (NAME_PATTERN.test(name)) return name;
  throw new InvalidArgumentError(`For a name, ${NAME_RULE}.`);
}

export const shapingFlags = (): Option[] => [
  new Option("--container <name>", "use this [containers.NAME] of the config").argParser(checkName),
  new Option("--runtime <engine>", "the container engine").choices(RUNTIMES),
  new Option("--network <mode>", "the network mode").choices(NETWORK_MODES),
  new Option("--snapshot", "work on a copy; only commits come back"),
  new Option("--live", "work on your own files; takes back --snapshot")
    .conflicts(["snapshot", "branch"]),
  new Option("--branch <branch>", "as --snapshot, and commits land on this branch"),
  new Option("--git-remote", "let git fetch from the project's remotes, and push new branches"),
  new Option("--no-git-remote", "turn that off again"),
  new Option("--docker", "give the sandbox a Docker engine of its own"),
  new Option("--no-docker", "turn that off again"),
  new Option("--from <tool>", "read this tool's config files").choices([
    ...FOREIGN_FORMATS,
    "sandbox",
  ]),
];

export const basicFlags = (): Option[] => [
  new Option("-C, --directory <dir>", "act as if started in this folder"),
  new Option("--name <name>", "one of several sandboxes of this project").argParser(checkName),
  new Option(
    "--worktree <name>",
    "the sandbox on this git worktree and branch, which a start makes",
  ).argParser(checkName),
  new Option("-q, --quiet", "print no progress"),
  new Option("-v, --verbose", "print each program that is run"),
];

export const json = (): Option => new Option("--json", "print the result as JSON");
export const isolation = (): Option =>
  new Option("--isolation <kind>", "what the throwaway sandboxes run under").choices(ISOLATIONS);
export const dryRun = (): Option =>
  new Option("--dry-run", "print what would be done, and do nothing");
export const rebuild = (): Option =>
  new Option("--rebuild", "recreate the container without asking");
export const force = (): Option => new Option("--force", "overwrite sandbox.toml");
export const discard = (): Option =>
  new Option("--discard-pending", "give up work that has not come over");

/** Every command takes the common flags, so that a wrapper can pass the same ones to all. */
export function leaf(
  parent: Command,
  name: string,
  summary: string,
  own: Option[] = [],
  shows: "shaping" | "runtime" | "from" | "neither" = "neither",
): Command {
  const command = parent.command(name).description(summary);
  const shaping = shapingFlags().map((flag) =>
    flag.hideHelp(shows !== "shaping" && shows !== flag.name())
  );
  [...own, ...shaping, ...basicFlags()].forEach((flag) => command.addOption(flag));
  return command;
}
