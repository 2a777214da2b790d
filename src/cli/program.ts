/** The commands and their flags, for parsing, for `--help` and for completions. */

import { Argument, Command, InvalidArgumentError, Option } from "commander";
import manifest from "../../deno.json" with { type: "json" };
import {
  FOREIGN_FORMATS,
  NAME_PATTERN,
  NAME_RULE,
  NETWORK_MODES,
  RUNTIMES,
} from "../config/names.ts";

export const SHELLS = ["bash", "zsh", "fish"] as const;

function checkName(name: string): string {
  if (NAME_PATTERN.test(name)) return name;
  throw new InvalidArgumentError(`For a name, ${NAME_RULE}.`);
}

const shapingFlags = (): Option[] => [
  new Option("--container <name>", "use this [containers.NAME] of the config").argParser(checkName),
  new Option("--runtime <engine>", "the container engine").choices(RUNTIMES),
  new Option("--network <mode>", "the network mode").choices(NETWORK_MODES),
  new Option("--snapshot", "work on a copy; only commits come back"),
  new Option("--branch <branch>", "as --snapshot, and commits land on this branch"),
  new Option("--from <tool>", "read this tool's config files").choices(FOREIGN_FORMATS),
];

const basicFlags = (): Option[] => [
  new Option("-C, --directory <dir>", "act as if started in this folder"),
  new Option("--name <name>", "one of several sandboxes of this project").argParser(checkName),
  new Option("-q, --quiet", "print no progress"),
  new Option("-v, --verbose", "print each program that is run"),
];

const json = (): Option => new Option("--json", "print the result as JSON");
const dryRun = (): Option => new Option("--dry-run", "print what would be done, and do nothing");
const rebuild = (): Option => new Option("--rebuild", "recreate the container without asking");
const force = (): Option => new Option("--force", "overwrite sandbox.toml");
const discard = (): Option =>
  new Option("--discard-pending", "give up work that has not come over");

/** Every command takes the common flags, so that a wrapper can pass the same ones to all. */
function leaf(
  parent: Command,
  name: string,
  summary: string,
  own: Option[] = [],
  shows: "shaping" | "runtime" | "neither" = "neither",
): Command {
  const command = parent.command(name).description(summary);
  const shaping = shapingFlags().map((flag) =>
    flag.hideHelp(shows !== "shaping" && shows !== flag.name())
  );
  [...own, ...shaping, ...basicFlags()].forEach((flag) => command.addOption(flag));
  return command;
}

function addLifecycle(program: Command): void {
  program.commandsGroup("Use a sandbox:");
  leaf(program, "run", "run a command in the sandbox, starting it if need be", [
    rebuild(),
    dryRun(),
    json(),
  ], "shaping")
    .argument("<command...>", "the command; our own flags end where it begins")
    .passThroughOptions();
  leaf(program, "shell", "open a shell in the sandbox", [rebuild(), dryRun(), json()], "shaping")
    .alias("visit");
  leaf(program, "up", "start the sandbox", [
    new Option("--selftest", "then check it, as `selftest --running` does"),
    new Option("--run-selftest").hideHelp(),
    rebuild(),
    dryRun(),
    json(),
  ], "shaping").alias("start");
  leaf(program, "stop", "stop the sandbox, and keep everything in it", [dryRun(), json()]);
  leaf(program, "down", "remove the sandbox, and keep its image", [discard(), dryRun(), json()])
    .alias("clear");
  leaf(program, "status", "show this project's sandbox", [json()]);
  leaf(program, "ls", "list all your sandboxes", [json()]);
  leaf(program, "clean", "remove sandboxes whose projects are gone, and spare images", [
    discard(),
    dryRun(),
    json(),
  ]);
}

function addPromotion(program: Command): void {
  program.commandsGroup("Bring the agent's work over:");
  leaf(program, "sync", "bring the agent's commits or edits over now", [
    new Option("--from-host", "offer your newer commits to the agent, as the branch upstream"),
    json(),
  ]);
  leaf(program, "review", "show the commits that wait", [
    new Option("--stat", "leave out the diffs"),
    json(),
  ]);
  leaf(program, "accept", "let through the commits that you reviewed", [json()])
    .argument("[commit]", "go only as far as this commit");
  const conflicts = leaf(
    program,
    "conflicts",
    "list files changed on both sides of a filtered copy",
    [json()],
  );
  leaf(conflicts, "resolve", "keep one side's version of them", [
    new Option("--keep <side>", "the side, without asking").choices(["host", "sandbox"]),
    json(),
  ]).argument("[path...]", "these conflicts; by default, all");
}

function addConfiguration(program: Command): void {
  program.commandsGroup("Configure:");
  leaf(program, "init", "write a sandbox.toml for this project", [
    new Option("-y, --yes", "take the default answers"),
    force(),
    dryRun(),
  ]);
  const container = program.command("container").description("add a named container to the config");
  leaf(container, "add", "add a [containers.NAME] and its Dockerfile", [
    new Option("--image <reference>", "use this image, and write no Dockerfile"),
  ]).argument("<name>", "the container's name", checkName);
  const config = program.command("config").description("check, show or import the config");
  leaf(
    config,
    "check",
    "report every problem in the config, and start nothing",
    [json()],
    "shaping",
  );
  leaf(config, "show", "print the merged config, with each value's file", [json()], "shaping");
  leaf(
    config,
    "import",
    "write a sandbox.toml from another tool's files",
    [force(), dryRun()],
    "shaping",
  );
  leaf(config, "schema", "print the JSON Schema of sandbox.toml", [json().hideHelp()]);
  leaf(program, "trust", "show what the config asks of this machine, and approve it", [
    new Option("-y, --yes", "approve without asking"),
    new Option("--revoke", "withdraw every approval of this project"),
    dryRun(),
    json(),
  ], "shaping");
  leaf(program, "build", "build or pull the image", [
    new Option("--all", "for every container of the config"),
    new Option("--no-cache", "build from nothing, even if the image is up to date"),
    dryRun(),
    json(),
  ], "shaping");
}

function addNetwork(program: Command): void {
  program.commandsGroup("Network:");
  const net = program.command("net").description("show the traffic log, and change the rules");
  leaf(net, "log", "show the connections that were made or refused", [
    new Option("-f, --follow", "go on as new ones end"),
    new Option("--denied", "only those that were refused"),
    new Option("--summary", "add them up by host"),
    new Option("--suggest", "print an allowlist that covers them"),
    new Option("--json", "print the log's own lines"),
  ]);
  const verbs = {
    allow: "let the sandbox reach these",
    deny: "keep it from these",
    forget: "take these rules away",
  };
  for (const [verb, summary] of Object.entries(verbs)) {
    leaf(net, verb, `${summary}, at once`, [
      new Option("--save", "keep the change for this project"),
      json(),
    ])
      .argument(
        "<rule...>",
        "HOST[:PORT], where HOST is a name, a pattern with *, an address or a CIDR",
      );
  }
  const helper = net.command("helper").description(
    "manage the image that holds the network and loads its rules",
  );
  leaf(helper, "install", "install the helper image", [
    new Option("--base <image>", "build it on this Debian or Ubuntu image, not from your /usr"),
  ], "runtime");
  leaf(helper, "status", "show how the firewall is loaded", [json()], "runtime");
  leaf(helper, "uninstall", "remove the helper image", [], "runtime");
}

function addMachine(program: Command): void {
  program.commandsGroup("This machine:");
  leaf(program, "selftest", "prove that the sandbox holds", [
    new Option("--running", "check this project's sandbox, not throwaway ones"),
    new Option("--only <id...>", "run these checks alone"),
    new Option("--junit <file>", "also write a JUnit report"),
    json(),
  ], "runtime");
  leaf(program, "doctor", "show what this machine has and lacks", [json()], "runtime");
  leaf(program, "completions", "print a completion script")
    .addArgument(new Argument("<shell>", "your shell").choices(SHELLS));
}

export function createProgram(): Command {
  const program = new Command("sandbox")
    .description("Run AI coding agents in a container: secrets stay out, and the LAN is closed.")
    .version(manifest.version, "-V, --version", "print the version")
    .helpOption("-h, --help", "show this help")
    .helpCommand(false)
    .enablePositionalOptions()
    .exitOverride()
    .showHelpAfterError("Add --help to see what it takes.")
    .addHelpText("after", "\nTo begin, go into a project and run: sandbox shell");
  [...basicFlags(), ...[...shapingFlags(), dryRun(), json()].map((it) => it.hideHelp())]
    .forEach((flag) => program.addOption(flag));
  [addLifecycle, addPromotion, addNetwork, addConfiguration, addMachine].forEach((add) =>
    add(program)
  );
  return program;
}

/** The words that lead to a command, without the program's own name. */
export function pathOf(command: Command): string[] {
  return command.parent ? [...pathOf(command.parent), command.name()] : [];
}

export function descendants(command: Command): Command[] {
  return [command, ...command.commands.flatMap(descendants)];
}
