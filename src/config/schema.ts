/** `sandbox.toml`. What it parses to is valid input again, and is what every translator gives. */

import * as z from "zod";
import { agentKeys, httpUrl, mcpServers } from "./agent_schema.ts";
import * as field from "./fields.ts";
import { NETWORK_MODES, RUNTIMES, TOOL_NAMES } from "./names.ts";
import { PRESETS } from "./presets.ts";

const { table, line } = field;

const env = z.union([
  field.envValue.transform((value) => ({ value, "override-on-enter": false })),
  z.strictObject({ value: field.envValue, "override-on-enter": z.boolean().default(false) }),
]);

const port = z.union([
  ...field.shortPort,
  z.strictObject({
    port: field.portNumber,
    "host-port": field.portNumber.optional(),
    "host-ip": field.bindAddress.optional(),
    protocol: field.protocol,
  }).transform((it) => field.toPort(it.port, it["host-port"], it["host-ip"], it.protocol)),
]);

const toolName = z.string().pipe(z.enum(TOOL_NAMES)).meta({ enum: TOOL_NAMES });

const tool = z.union([
  toolName,
  z.strictObject({
    name: z.enum(TOOL_NAMES),
    instructions: z.boolean().default(false)
      .describe("Give it a read-only copy of your global instructions and skills."),
  }),
]);

const containerKeys = {
  runtime: z.enum(RUNTIMES).describe("The container engine. auto tries podman, then docker."),
  image: field.imageReference.describe('"host" for your own /usr, or an image reference.'),
  build: z.strictObject({
    dockerfile: line,
    context: line.optional().describe("Defaults to the Dockerfile's folder."),
    args: field.buildArgs.default({}),
  }).describe("Build the image from a Dockerfile."),
  os: table({
    base: field.imageReference.describe("A Debian or Ubuntu image. Defaults to Ubuntu 24.04."),
    packages: field.osPackages,
  }).describe("Build the image from a recipe: apt packages."),
  languages: field.languages.describe("Build the image from a recipe: runtimes, through mise."),
  user: z.enum(["host", "root", "phantom"]).describe("Who commands run as."),
  tools: z.array(tool).describe("Agent CLIs to make ready."),
  caps: field.caps.describe("A list adds to our defaults; a table edits the engine's."),
  mounts: z.array(field.mount).describe('More of the host: "SOURCE:/TARGET[:ro]", or a table.'),
  workspace: table({
    mode: z.enum(["live", "snapshot"]).describe("Your files themselves, or a copy."),
    path: field.containerPath.describe("Where the project appears inside."),
    source: line.describe("The folder that appears there. Defaults to the project's root."),
    exclude: field.patterns.describe("gitignore patterns for files that must stay out."),
  }),
  commands: table({
    up: field.command.describe("Runs once, when the container is created."),
    start: z.union([field.filled.transform((one) => [one]), z.array(field.filled)])
      .describe("Runs at every start."),
    enter: field.command.describe("Goes in front of every command, on the same shell line."),
  }),
  envs: z.record(field.variableName, env).describe('Variables: text, or "${NAME}" from the host.'),
  "env-file": line.describe("A file of NAME=value lines to pass in, if it exists."),
  resources: field.resources,
  network: table({
    mode: z.enum(NETWORK_MODES),
    default: z.enum(["allow", "deny"]).describe("What filter mode does when no rule matches."),
    allow: field.policyRules,
    deny: field.policyRules,
    presets: z.array(z.enum(PRESETS)),
    "lan-access": z.array(field.lanRule).describe("What to open of the LAN and the host."),
    ports: z.array(port).describe("Ports to publish on the host."),
  }),
  promotion: table({
    mode: z.enum(["auto", "review"]).describe("In review mode every commit waits for `accept`."),
    name: field.identity,
    email: field.identity,
    "review-paths": field.patterns
      .describe('More paths whose commits wait for review; "!PATTERN" takes one off the list.'),
    "max-size-mb": field.between(1, 16_384).describe("The most that one transfer may hold."),
    "log-size-kb": field.between(1, 1_048_576).describe("The size at which the log rotates."),
    "log-detail": z.enum(["normal", "detailed"]),
  }),
  secrets: z.record(
    field.variableName,
    z.strictObject({
      upstream: httpUrl.regex(
        /^https:\/\/[^?#]+$/,
        "must be an https:// URL, since a key is sent there",
      ),
      "base-url-env": field.variableName,
    }),
  ).describe("API keys that the sandbox may use without seeing them."),
  mcp: mcpServers,
};

const container = table(containerKeys);

export const schema = table({
  "schema-version": field.schemaVersion(1),
  extends: z.array(line).describe("Files that this one overrides. The first is the strongest."),
  includes: z.array(line).describe("Files that override this one. The last is the strongest."),
  ...containerKeys,
  containers: z.record(field.name, container).describe("Variants, chosen with --container."),
  ...agentKeys,
});

export type Settings = z.output<typeof schema>;
export type ContainerSettings = z.output<typeof container>;

export function jsonSchema(): object {
  return { title: "sandbox.toml", ...z.toJSONSchema(schema, { io: "input", target: "draft-7" }) };
}
