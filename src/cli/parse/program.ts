/** The commands and their flags, for parsing, for `--help` and for completions. */

import { Argument, Command, InvalidArgumentError, Option } from "commander";
import manifest from "../../../deno.json" with { type: "json" };
import {
  DEVICE_PATTERN,
  DEVICE_RULE,
  TOOL_CALL_RANGE,
  TOOL_RESULT_RANGE,
} from "../../config/tables/names.ts";
import {
  basicFlags,
  checkName,
  discard,
  dryRun,
  force,
  gathered,
  isolation,
  json,
  leaf,
  rebuild,
  shapingFlags,
  wholeNumber,
} from "./flags.ts";
import { addRun, noCheckpoint, planJson, PORT_HELP, publish } from "./run_command.ts";

export const SHELLS = ["bash", "zsh", "fish"] as const;

function addLifecycle(program: Command): void {
  leaf(
    program,
    "shell",
    "open a shell in the sandbox",
    [publish(), noCheckpoint(), rebuild(), discard(), dryRun(), planJson()],
    "shaping",
  )
    .alias("visit");
  leaf(program, "up", "start the sandbox", [
    new Option("--selftest", "then check it, as `selftest --running` does"),
    new Option("--run-selftest").hideHelp(),
    rebuild(),
    discard(),
    dryRun(),
    json(),
  ], "shaping").alias("start");
  leaf(program, "stop", "stop the sandbox, and keep everything in it", [dryRun(), json()]);
  leaf(program, "down", "remove the sandbox, and keep its image", [
    new Option("--save <file>", "first keep its work in this tar file"),
    new Option("--purge", "keep neither the agents' conversations nor their loose files"),
    discard(),
    dryRun(),
    json(),
  ])
    .argument("[id]", "an orphan's ID from `sandbox ls`; by default, this project's sandbox")
    .alias("clear");
  const docker = program.command("docker").description("manage the sandbox's own Docker engine");
  leaf(docker, "load", "hand it images that your own engine has", [], "shaping")
    .argument("<image...>", "their names");
  leaf(program, "adopt", "give an orphaned sandbox to this copy of its project", [json()])
    .argument("<id>", "its ID from `sandbox ls`");
  leaf(program, "status", "show this project's sandbox", [json()]);
  leaf(program, "ls", "list all your sandboxes, and what each is at", [
    new Option("--watch", "keep the list up to date").conflicts("json"),
    json(),
  ]);
  leaf(
    program,
    "clean",
    "remove sandboxes whose projects are gone, spare images, old sessions, checkpoints and kept files",
    [
      new Option("--older-than <days>", "the age at which sessions and kept files go (default: 30)")
        .argParser(
          wholeNumber([0, 36_500]),
        ),
      discard(),
      dryRun(),
      json(),
    ],
  );
}

function addCheckpoints(program: Command): void {
  const id = wholeNumber([1, 999_999_999]);
  program.commandsGroup("Check the agent's edits to your files:");
  leaf(program, "diff", "show what has changed since the start of the last run", [
    new Option("--stat", "only name the files, and count their lines"),
    new Option("--since <id>", "compare with this checkpoint").argParser(id),
    new Option("--list", "list the checkpoints").conflicts(["stat", "since"]),
    json(),
  ]);
  leaf(program, "undo", "put back what the last run changed, or reverse that", [
    new Option("-y, --yes", "do not ask"),
    new Option("--to <id>", "go back to this checkpoint, from `diff --list`").argParser(id),
  ]).argument("[path...]", "these files and folders; by default, all");
}

function addPromotion(program: Command): void {
  program.commandsGroup("Bring the agent's work over:");
  leaf(program, "sync", "bring the agent's commits or edits over now", [
    new Option("--all", "also bring its other branches, each as sandbox/NAME").conflicts(
      "fromHost",
    ),
    new Option("--from-host", "offer your newer commits to the agent, as the branch upstream"),
    json(),
  ]);
  leaf(program, "review", "show the agent's changes and commits that wait", [
    new Option("--stat", "leave out the diffs"),
    new Option("--discard", "drop the changes that wait").conflicts("stat"),
    json(),
  ]).argument("[paths...]", "only the changes to these");
  leaf(program, "accept", "let through what you reviewed", [json()])
    .argument("[paths...]", "only the changes to these; in a snapshot, the commit to go as far as");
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

function checkDevice(device: string): string {
  if (DEVICE_PATTERN.test(device)) return device;
  throw new InvalidArgumentError(`It ${DEVICE_RULE}.`);
}

function addAgent(program: Command): void {
  const root = () => new Option("--session-root <dir>", "where sessions are kept");
  const folder = () => new Option("--session-dir <dir>", "the folder of this one session");
  const env = () =>
    new Option("--env <[server:]key=value>", "set a variable for one MCP server, or for all")
      .argParser(gathered);
  const attach = () =>
    new Option(
      "--attach [session|container]",
      "use a running sandbox; never start or recreate one",
    );
  program.commandsGroup("The built-in agent, and MCP:");
  leaf(program, "agent", "talk to a model whose tools run in the sandbox", [
    new Option("--agent <name>", "use this [agents.NAME] of the config"),
    new Option("--model <name>", "use this [models.NAME] of the config"),
    new Option("--device <device>", "for a local model: cpu, cuda, cuda:N or metal")
      .argParser(checkDevice),
    new Option("--max-tool-calls <n>", "the most tool calls in one turn")
      .argParser(wholeNumber(TOOL_CALL_RANGE)),
    new Option("--max-tool-result-bytes <n>", "the size at which a tool's result is cut")
      .argParser(wholeNumber(TOOL_RESULT_RANGE)),
    new Option("--resume <session>", "go on with an earlier conversation"),
    env(),
    root(),
    folder(),
    noCheckpoint(),
    rebuild(),
    dryRun(),
  ], "shaping").argument("[prompt...]", "take one turn and exit; a pipe does the same");
  const mcp = leaf(program, "mcp", "serve the sandbox's MCP servers, or a shell, as one server", [
    new Option("--listen <address>", "serve HTTP on IP:PORT or unix:PATH, in place of stdio"),
    new Option("--allow-host <name>", "with --listen: a name by which clients may reach it")
      .argParser(gathered),
    attach(),
    env(),
    root(),
    folder(),
    noCheckpoint(),
    rebuild(),
    dryRun(),
  ], "shaping");
  leaf(mcp, "show-merged", "print the servers of the image and the config together", [
    new Option("-y, --yes", "approve the variables that the image's servers ask for"),
    attach(),
    rebuild(),
    json(),
  ], "shaping");
  leaf(program, "sessions", "list the sessions of agent, mcp and run --detach", [root(), json()]);
  leaf(program, "logs", "list a session's logs, or print one", [
    new Option("-f, --follow", "go on until the session ends"),
    new Option("--service <name>", "print the log of one of the sandbox's services")
      .conflicts(["json", "sessionDir", "sessionRoot"]),
    root(),
    folder(),
    json(),
  ]).argument("[session]", "any part of its id")
    .argument("[log]", "a server's name, network or transcript; none for a detached command");
  leaf(program, "wait", "wait for detached commands, and exit with the first failure's code", [
    json(),
  ]).argument("[session...]", "any part of each one's id; by default, this project's");
  leaf(program, "discard", "remove sessions", [root(), folder(), dryRun(), json()])
    .argument("[session...]", "any part of each one's id");
}

function addConfiguration(program: Command): void {
  program.commandsGroup("Configure:");
  leaf(program, "init", "write a sandbox.toml for this project", [
    new Option("-y, --yes", "take the default answers"),
    force(),
    dryRun(),
  ], "from");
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
    "from",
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
  const port = program.command("port").description("forward ports of this machine to the sandbox");
  leaf(port, "add", "forward these, at once", [json()]).argument("<port...>", PORT_HELP);
  leaf(port, "rm", "stop forwarding these", [json()]).argument("<port...>", PORT_HELP);
  leaf(port, "ls", "list the forwarded ports", [json()]);
  const net = program.command("net").description("show the traffic log, and change the rules");
  leaf(net, "log", "show the connections that were made or refused", [
    new Option("-f, --follow", "go on as new ones end"),
    new Option("--denied", "only those that were refused"),
    new Option("--summary", "add them up by host"),
    new Option("--suggest", "print an allowlist that covers them"),
    new Option("--json", "print the log's own lines"),
  ]);
  leaf(net, "watch", "ask about each connection that filter mode is about to refuse", []);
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
        'HOST[:PORT], localhost:PORT or "METHOD HOST/PATH". HOST is a name, a pattern with *, an address or a CIDR',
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
    isolation().conflicts("running"),
    json(),
  ], "runtime");
  leaf(program, "doctor", "show what this machine has and lacks", [isolation(), json()], "runtime");
  leaf(program, "completions", "print a completion script")
    .addArgument(new Argument("<shell>", "your shell").choices(SHELLS));
}

function addHelp(program: Command): void {
  program.command("help").description("show a command's help")
    .argument("[command...]", "such as run, or net log")
    .action((words: string[]) =>
      words.reduce(
        (parent, word) =>
          parent.commands.find((it) => [it.name(), ...it.aliases()].includes(word)) ??
            parent.error(`error: unknown command '${word}'`),
        program,
      ).help()
    );
}

/** The other tools' names for our commands, which are too far from ours to be guessed. */
const OUR_NAMES = { test: "selftest", "network-helper": "net helper" };

function withOurName(error: string): string {
  const [theirs, ours] =
    Object.entries(OUR_NAMES).find(([name]) => error.includes(`unknown command '${name}'`)) ?? [];
  return ours ? `error: unknown command '${theirs}'\n(Did you mean ${ours}?)\n` : error;
}

/** Defining every command would take a tenth of a warm `run`. */
export function createProgram(isOnlyRun = false): Command {
  const program = new Command("sandbox")
    .description("Run AI coding agents in a container: secrets stay out, and the LAN is closed.")
    .version(manifest.version, "-V, --version", "print the version")
    .helpOption("-h, --help", "show this help")
    .helpCommand(false)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(withOurName(text)) })
    .showHelpAfterError("Add --help to see what it takes.")
    .addHelpText(
      "after",
      "\nTo begin, go into a project and type `sandbox run claude`, or `sandbox shell`.",
    );
  [...basicFlags(), ...[...shapingFlags(), dryRun(), json()].map((it) => it.hideHelp())]
    .forEach((flag) => program.addOption(flag));
  addRun(program);
  if (isOnlyRun) return program;
  [
    addLifecycle,
    addCheckpoints,
    addPromotion,
    addAgent,
    addNetwork,
    addConfiguration,
    addMachine,
    addHelp,
  ].forEach(
    (add) => add(program),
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
