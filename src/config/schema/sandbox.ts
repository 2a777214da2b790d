/** `sandbox.toml`. What it parses to is valid input again, and is what every translator gives. */

import * as z from "zod";
import { agentKeys, httpUrl, mcpServers } from "./agents.ts";
import * as field from "./fields.ts";
import { LOOPBACK } from "./network_rules.ts";
import { account, features } from "./image.ts";
import { ISOLATIONS, NETWORK_MODES, RUNTIMES, TOOLCHAIN_NAMES } from "../tables/names.ts";
import { parsePolicyHost } from "./network_rules.ts";
import { PRESETS } from "../tables/presets.ts";
import { aliases, services } from "./services.ts";
import { TOOLS } from "../tables/tools.ts";

const { table, line } = field;

const env = z.union([
  field.envValue.transform((value) => ({ value, "override-on-enter": false })),
  z.strictObject({
    value: field.envValue.describe('Text, or exactly "${NAME}" for a variable of the host.'),
    "override-on-enter": z.boolean().default(false).describe(
      "Read it for each command, and not only when the container is created.",
    ),
  }),
]);

const port = z.union([
  ...field.shortPort(LOOPBACK),
  z.strictObject({
    port: field.portNumber.describe("The port inside."),
    "host-port": field.portNumber.optional().describe(
      "The port on the host. Defaults to the same number.",
    ),
    "host-ip": field.bindAddress.optional().describe(
      `The host's address to listen on, or "*" for all of them. Defaults to ${LOOPBACK}.`,
    ),
    protocol: field.protocol.describe("The protocol to forward."),
  }).transform((it) =>
    field.toPort(it.port, it["host-port"], it["host-ip"] || LOOPBACK, it.protocol)
  ),
]);

const toolName = field.name.meta({ examples: Object.keys(TOOLS) });

const tool = z.union([
  toolName,
  z.strictObject({
    name: toolName.describe("The agent's command."),
    instructions: z.boolean().optional().describe("As `instructions`, for this one alone."),
  }),
]);

const upstream = httpUrl.regex(
  /^https:\/\/[^?#]+$/,
  "must be an https:// URL, since a key is sent there",
);

const inHome = line.regex(
  /^~(\/(?!\.\.?(\/|$))[^/]+)+\/?$/,
  'must be a path that starts with "~/"',
);

const cli = z.strictObject({
  package: z.string().regex(/^(@[a-z\d][\w.-]*\/)?[a-z\d][\w.-]*$/, "not an npm package's name")
    .optional().describe("What a recipe installs from npm."),
  keys: z.array(field.variableName).default([])
    .describe("The variables that may hold its key. The first that is set is brokered."),
  upstream: upstream.optional().describe("Its API, unless base-url-env is set on the host."),
  "base-url-env": field.variableName.optional().describe(
    "The variable that gives it its API's URL.",
  ),
  hosts: z.array(field.parsed(parsePolicyHost)).default([])
    .describe("What else it must reach in filter mode, on port 443."),
  instructions: z.array(inHome).default([]).describe("Files and folders that it gets a copy of."),
  settings: z.record(inHome, z.array(line)).default({})
    .describe("By JSON or TOML file, the keys of it that hold no secret."),
  history: z.array(inHome.regex(/^~\/[^*/]+\//, "must lie in a folder, whose name has no *"))
    .default([])
    .describe("Patterns for its conversations, which `down` keeps."),
}).refine((it) => !it.keys.length || it.upstream, {
  path: ["upstream"],
  message: "is missing; add it",
});

const containerKeys = {
  runtime: z.enum(RUNTIMES)
    .describe("Where it runs. auto tries podman, then docker, and never a cluster."),
  kubernetes: field.kubernetes.describe("The cluster to use when runtime is kubernetes."),
  isolation: z.enum(ISOLATIONS).describe("With gvisor, the agent gets a kernel of its own."),
  image: field.imageReference.describe('"host" for your own /usr, or an image reference.'),
  build: z.strictObject({
    dockerfile: line.describe("Its path, from the project's root."),
    context: line.optional().describe(
      "The folder that the build may copy from. Defaults to the Dockerfile's folder.",
    ),
    args: field.buildArgs.default({}).describe(
      'Build arguments: text, or "${NAME}" from the host.',
    ),
    target: z.string().regex(/^\w[\w.-]*$/, "not a stage's name").optional()
      .describe("The stage to build. Defaults to the last."),
  }).describe("Build the image from a Dockerfile."),
  os: table({
    base: field.imageReference.describe("A Debian or Ubuntu image. Defaults to Ubuntu 24.04."),
    packages: field.osPackages.describe("The apt packages to install."),
  }).describe("Build the image from a recipe: apt packages."),
  languages: field.languages.describe("Build the image from a recipe: runtimes, through mise."),
  features,
  user: z.enum(["host", "root", "phantom"]).describe("Who commands run as."),
  account,
  tools: z.array(tool).describe("Agent CLIs to make ready."),
  instructions: z.boolean()
    .describe(
      "Give them your instructions, skills and plain settings. In a snapshot, off unless set.",
    ),
  toolchains: z.union([z.boolean(), z.array(z.enum(TOOLCHAIN_NAMES))])
    .describe("Which of your own toolchains the host image gets. In a snapshot, none unless set."),
  caps: field.caps.describe("A list adds to our defaults; a table edits the engine's."),
  mounts: z.array(field.mount).describe('More of the host: "SOURCE:/TARGET[:ro]", or a table.'),
  volumes: z.array(field.containerPath)
    .describe("Folders inside that outlast the container, until `down`."),
  workspace: table({
    mode: z.enum(["live", "snapshot"]).describe("Your files themselves, or a copy."),
    path: field.workspacePath.describe(
      'Where the project appears inside, or "host" for its own path. A snapshot and a phantom have /workspace.',
    ),
    source: line.describe("The folder that appears there. Defaults to the project's root."),
    exclude: field.patterns.describe("gitignore patterns for files that must stay out."),
    reveal: field.patterns.describe(
      "gitignore patterns for files that look like secrets, and that the agent may read.",
    ),
  }).describe("The project's files, as the sandbox gets them."),
  commands: table({
    root: field.filled.describe("Runs as root before `up`, in /, with none of your variables."),
    up: field.command.describe("Runs once, when the container is created."),
    start: z.union([field.filled.transform((one) => [one]), z.array(field.filled)])
      .describe("Runs at every start."),
    enter: field.command.describe("Goes in front of every command, on the same shell line."),
    workdir: field.containerPath.describe("Where commands start. Defaults to the workspace."),
  }).describe("Shell lines that set the sandbox up."),
  envs: z.record(field.variableName, env).describe('Variables: text, or "${NAME}" from the host.'),
  "env-file": line.describe("A file of NAME=value lines to pass in, if it exists."),
  resources: field.resources.describe("Limits for the sandbox, and for each service."),
  network: table({
    mode: z.enum(NETWORK_MODES).describe(
      "default opens the internet, audit also logs it, filter holds it to an allowlist, and none closes it.",
    ),
    default: z.enum(["allow", "deny"]).describe("What filter mode does when no rule matches."),
    allow: field.policyRules.describe(
      'What filter mode lets through: "[METHOD] HOST[:PORT][/PATH]", or a table.',
    ),
    deny: field.policyRules.describe("What is refused, even if another rule allows it."),
    presets: z.array(z.enum(PRESETS)).describe("Ready-made lists of hosts to allow."),
    "lan-access": z.array(field.lanRule).describe("What to open of the LAN and the host."),
    ports: z.array(port).describe(
      "Ports to publish on the host: on loopback, unless one names an address.",
    ),
    aliases,
  }).describe("What the sandbox can reach, and what can reach it."),
  promotion: table({
    mode: z.enum(["auto", "review"]).describe("In review mode every commit waits for `accept`."),
    name: field.identity.describe("The name on those commits. Defaults to git's user.name."),
    email: field.identity.describe("The email address on them. Defaults to git's user.email."),
    "review-paths": field.patterns
      .describe('More paths whose changes wait for review; "!PATTERN" takes one off the list.'),
    "max-size-mb": field.between(1, 16_384).describe("The most that one transfer may hold."),
    "log-size-kb": field.between(1, 1_048_576).describe("The size at which the log rotates."),
    "log-detail": z.enum(["normal", "detailed"]).describe(
      "With detailed, the log has each commit's subject.",
    ),
  }).describe("How the commits made in a snapshot are brought to your branch."),
  secrets: z.record(
    field.variableName,
    z.strictObject({
      upstream: upstream.describe("The https:// URL of the API. The key is sent nowhere else."),
      "base-url-env": field.variableName.optional()
        .describe("The variable that holds the broker's URL inside. Defaults to NAME_URL."),
      command: z.array(line).min(1, "must name a program").refine(
        ([program = ""]) => /^(~?\/|[^/]*$)/.test(program),
        "must start with a program's name or absolute path, since it does not run in the project",
      ).optional().describe(
        "Prints the key, on the host. Without it or `file`, the variable NAME has the key.",
      ),
      file: line.optional().describe("A file such as .env, whose line for NAME has the key."),
      header: z.string().regex(/^[a-z][\w-]{0,99}$/i, "is not the name of a header").optional()
        .describe("Another header in which the stand-in is replaced."),
      allow: z.array(field.requestRule).min(1, "must have a rule; leave it out to allow all")
        .optional()
        .describe('The only requests that get the key, such as "GET /v1/*".'),
    }).refine((it) => !it.command || !it.file, {
      path: ["file"],
      message: "and command are two sources for one key; keep one",
    }),
  ).describe("API keys that the sandbox may use without seeing them."),
  registries: z.boolean().describe(
    "Download from the private registries in your own npm, pip, uv and cargo settings.",
  ),
  git: table({
    remote: z.boolean().describe("Fetch from the project's remotes, and push new branches there."),
    branches: z.array(line).describe("Patterns for more branches that a push may fast-forward."),
    force: z.boolean().describe("The sandbox may rewrite and delete the branches that it created."),
    gh: z.boolean().describe("gh may do all that your GitHub token can, through the broker."),
    sign: z.boolean().describe("Sign the agent's commits on this machine, with your own key."),
  }).describe("What git and gh inside may do with your remotes and your key."),
  services,
  docker: z.boolean().describe("A Docker engine of the sandbox's own, behind the same firewall."),
  mcp: mcpServers.describe(
    "MCP servers for `sandbox mcp` and `sandbox agent`: a command as a list, or a table.",
  ),
};

const container = table(containerKeys);

export const schema = table({
  "schema-version": field.schemaVersion(1).describe("The version of this file's format."),
  extends: z.array(line).describe("Files that this one overrides. The first is the strongest."),
  includes: z.array(line).describe("Files that override this one. The last is the strongest."),
  ...containerKeys,
  containers: z.record(field.name, container).describe("Variants, chosen with --container."),
  clis: z.record(
    field.name.refine((it) => !Object.hasOwn(TOOLS, it), "is built in; choose another name"),
    cli,
  )
    .describe("More agent CLIs, by the name of their command."),
  ...agentKeys,
});

export type Settings = z.output<typeof schema>;
export type ContainerSettings = z.output<typeof container>;

export function jsonSchema(): object {
  return { title: "sandbox.toml", ...z.toJSONSchema(schema, { io: "input", target: "draft-7" }) };
}
