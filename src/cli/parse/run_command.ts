/** The flags of `run`, which can be parsed without defining the other commands. */

import { type Command, InvalidArgumentError, Option } from "commander";
import { discard, dryRun, gathered, leaf, rebuild } from "./flags.ts";

export const PORT_HELP = "[ADDRESS:][HOST_PORT:]PORT[/udp]; without an address, on loopback";

export const publish = (): Option =>
  new Option("-p, --publish <port>", `forward it while the command runs: ${PORT_HELP}`)
    .argParser(gathered);

export const noCheckpoint = (): Option =>
  new Option("--no-checkpoint", "start with no checkpoint, and so with no way to undo");

export const planJson = (): Option =>
  new Option("--json", "with --dry-run: print the plan as JSON");

/** In seconds. */
export function duration(text: string): number {
  const [, days = 0, hours = 0, minutes = 0, rest = 0] =
    /^(?:(\d+)d)?(?:(\d+)h)?(?:(\d+)m)?(?:(\d+)s)?$/.exec(text.replace(/^\d+$/, "$&s")) ?? [];
  const seconds = ((+days * 24 + +hours) * 60 + +minutes) * 60 + +rest;
  if (seconds >= 1 && seconds <= 365 * 86_400) return seconds;
  throw new InvalidArgumentError("Give a time from 1s to 365d, such as 90s, 45m or 1h30m.");
}

export function addRun(program: Command): void {
  program.commandsGroup("Use a sandbox:");
  leaf(program, "run", "run a command in the sandbox, starting it if need be", [
    publish(),
    new Option("--checkpoint", "first keep the files, for `diff` and `undo`"),
    noCheckpoint(),
    new Option("--detach", "print a session's id, and leave the command running")
      .conflicts("publish"),
    new Option("--timeout <time>", "with --detach: end it after this long, such as 45m or 8h")
      .argParser(duration),
    new Option("--root", "run it as root, to install a package in an image")
      .conflicts(["detach", "publish", "checkpoint"]),
    rebuild(),
    discard(),
    dryRun(),
    planJson(),
  ], "shaping")
    .argument("<command...>", "the command; our own flags end where it begins")
    .passThroughOptions();
}
