/**
 * The settings that have been thought through, and what each asks for. Any other key, and any other
 * field of a table, needs approval whatever its value. test/lifecycle/plan_test.ts holds all that gets
 * through here to the plan of no config.
 */

import { realPath } from "../../../lib/files.ts";
import { resolve } from "node:path";
import { addedCaps, DEFAULT_CAPS, grantedCaps } from "../tables/capabilities.ts";
import { layersFor, merge, partsOf } from "../resolve/merge.ts";
import { sizeInBytes } from "../tables/names.ts";
import type { PolicyRule, Port } from "../schema/network_rules.ts";
import { formatPolicyRule, formatPort } from "../schema/network_text.ts";
import type { Settings } from "../schema/sandbox.ts";
import { referencedVariable, TERMINAL_VARIABLES, upperCaseReference } from "../schema/variables.ts";
import type { Comparison } from "./baseline.ts";
import { imageRequests } from "./images.ts";
import { mountRequests } from "./views.ts";

export interface Rule {
  /** Where the value is a table or a list of tables: the fields that `asks` has accounted for. */
  fields: readonly string[];
  /** For a list that layers add to, `value` is one item. `name` is that of a named entry. */
  asks(value: never, comparison: Comparison, name: string): string[];
}

type Named<Key extends keyof Settings> = NonNullable<Settings[Key]> extends Record<string, infer T>
  ? T
  : never;

function rule<T>(
  asks: (value: T, comparison: Comparison, name: string) => string[],
  fields = "",
): Rule {
  return { asks, fields: fields.split(" ") };
}

const nothing = (fields?: string): Rule => rule(() => [], fields);

function variableRequests(values: Record<string, string>, where: string): string[] {
  return Object.entries(values).filter(([, value]) => upperCaseReference(value))
    .map(([name, value]) =>
      `pass your variable ${upperCaseReference(value)} to ${where} as ${name}`
    );
}

export function serverRequests(name: string, { env }: Named<"mcp">): string[] {
  return variableRequests(env, `the MCP server ${name}`);
}

/** A variant's image is named, so that another needs approval again. Its build is asked for as any is. */
function serverImageRequests(
  name: string,
  { image, container }: Named<"mcp">,
  { sources }: Comparison,
): string[] {
  if (!image && !container) return [];
  const named = image ?? partsOf(merge(layersFor(sources.layers, container)), "image")[0]?.value;
  return [`run the image ${named ?? `of the container ${container}`} as the MCP server ${name}`];
}

function capRequests({ config, baseline }: Comparison): string[] {
  // Only root ever holds a capability, so the engine's defaults matter only for root.
  const caps = config.user === "root" ? grantedCaps(config.caps, "docker") : addedCaps(config.caps);
  const usual = grantedCaps(config.user === "root" ? baseline.caps : [], "docker");
  return caps.filter((cap) => !DEFAULT_CAPS.includes(cap) || !usual.includes(cap)).map((cap) =>
    `hold the capability ${cap}`
  );
}

/** The sentence has the `!` patterns that limit it, so dropping or moving one is asked about. */
function revealRequests(pattern: string, { config: { reveal } }: Comparison): string[] {
  if (pattern.startsWith("!")) return [];
  const limits = reveal.slice(reveal.lastIndexOf(pattern) + 1).filter((it) => it.startsWith("!"));
  const except = limits.length ? `, but not in ${limits.map((it) => it.slice(1)).join(", ")}` : "";
  return [`read the secrets in ${pattern}${except}`];
}

/** These act inside the sandbox, as its user, or choose among things that are judged themselves. */
const HARMLESS: Record<string, Rule> = {
  "commands.up": nothing("command append"),
  "commands.enter": nothing("command append"),
  "commands.start": nothing(),
  "commands.workdir": nothing(),
  "promotion.log-size-kb": nothing(),
  "promotion.log-detail": nothing(),
  "default-container": nothing(),
  "default-agent": nothing(),
  "default-model": nothing(),
  "tool-call-cap": nothing(),
  "retry-budget-secs": nothing(),
  "mcp-call-timeout-secs": nothing(),
  "tool-result-cap": nothing(),
  "agents.*": nothing(
    "model container preamble temperature max-tokens tool-call-cap tool-result-cap",
  ),
};

/** These protect. Making one looser than it was is asked for by protections.ts. */
const PROTECTIONS: Record<string, Rule> = {
  isolation: nothing(),
  "workspace.exclude": nothing(),
  "network.mode": nothing(),
  "network.deny": nothing("host port method path"),
  "promotion.mode": nothing(),
  "resources.memory": nothing(),
  "resources.cpus": nothing(),
};

/** The workspace is judged as it comes out, by views.ts. */
const WORKSPACE: Record<string, Rule> = {
  "workspace.mode": nothing(),
  "workspace.path": nothing(),
  "workspace.source": nothing(),
  "workspace.reveal": rule(revealRequests),
};

/** A build is asked for as a whole, by src/image/identity.ts. */
const BUILDS: Record<string, Rule> = {
  build: rule<NonNullable<Settings["build"]>>(
    ({ args }) => variableRequests(args, "the image build"),
    "dockerfile context args target",
  ),
  features: nothing("install order user"),
  "os.base": nothing(),
  "os.packages": nothing(),
  "languages.*": nothing("version manager"),
};

const SANDBOX: Record<string, Rule> = {
  runtime: rule((value, { sources, baseline }) => {
    const own = merge(layersFor(sources.layers.filter((it) => it.own), baseline.container));
    const usual = partsOf(own, "runtime")[0]?.value ?? "auto";
    if (value === "kubernetes" && usual !== value) return ["send the project to your cluster"];
    return usual === "auto" || usual === value ? [] : [`use the runtime ${value}, not ${usual}`];
  }),
  image: rule(imageRequests),
  user: rule((value, comparison) => [
    ...value === "root" ? ["run as root inside the sandbox", ...capRequests(comparison)] : [],
    ...value === "host" && comparison.baseline.user === "phantom"
      ? ["stop running as a phantom user"]
      : [],
  ]),
  account: rule<NonNullable<Settings["account"]>>(({ name, groups = [] }) => [
    `run as the image's account ${name}${
      groups.length ? `, in the groups ${groups.join(", ")}` : ""
    }`,
  ], "name home groups"),
  "commands.root": rule((text) => [`run ${JSON.stringify(text)} as root in each new container`]),
  // The agent owns it, so among the system's files it decides what root runs.
  volumes: rule((target) => [`keep ${target} in a volume, which the agent can write`]),
  toolchains: rule((_, { config, baseline }) =>
    config.toolchains.filter((name) => !baseline.toolchains.includes(name))
      .map((name) => `use your ${name} toolchain, whose path shows your user name`)
  ),
  caps: rule((_, comparison) => capRequests(comparison), "drop add"),
  mounts: rule(mountRequests, "source target readonly exclude"),
  "resources.shm": rule<string>((size, { baseline: { resources: { shm } } }) =>
    shm && sizeInBytes(size) > sizeInBytes(shm) ? [`raise /dev/shm from ${shm} to ${size}`] : []
  ),
  "envs.*": rule<Named<"envs">>(({ value }) => {
    const variable = referencedVariable(value);
    const isSecret = variable && !TERMINAL_VARIABLES.includes(variable);
    return isSecret ? [`pass your variable ${variable} into the sandbox`] : [];
  }, "value override-on-enter"),
  "env-file": rule((_, { config }) => [`pass the variables in ${config.envFile} into the sandbox`]),
  tools: rule<NonNullable<Settings["tools"]>[number]>((entry) => {
    const tool = typeof entry === "string" ? { name: entry, instructions: false } : entry;
    return [
      `use your ${tool.name} installation, and its key or login`,
      ...tool.instructions ? [`read your global instructions and skills for ${tool.name}`] : [],
    ];
  }, "name instructions"),
  instructions: rule((isOn, { sources, baseline }) => {
    const own = merge(layersFor(sources.layers.filter((it) => it.own), baseline.container));
    const usual = partsOf(own, "instructions")[0]?.value ??
      (baseline.workspace.mode === "live" && baseline.user !== "phantom");
    return isOn && !usual ? ["read your agents' global instructions, skills and settings"] : [];
  }),
  "clis.*": rule<Named<"clis">>(
    ({ keys, upstream, hosts, instructions, settings, ...rest }, _, name) => [
      `take ${name} for an agent, installed from ${rest.package ?? "this machine"}`,
      ...keys.map((key) =>
        `send your key ${key} to ${upstream}${
          rest["base-url-env"] ? `, or to your ${rest["base-url-env"]}` : ""
        }`
      ),
      ...hosts.map((host) => `connect to ${host}:443`),
      ...instructions.map((path) => `read ${path}`),
      ...Object.entries(settings).map(([path, keys]) => `read ${JSON.stringify(keys)} of ${path}`),
      ...rest.history.map((path) => `keep ${path} from one sandbox to the next`),
    ],
    "package keys upstream base-url-env hosts instructions settings history",
  ),
  "secrets.*": rule<Named<"secrets">>(
    ({ upstream, command, file, header, allow }, { config }, name) => {
      const source = file ? ` from ${config.secrets[name]?.file}` : "";
      const sending = command
        ? `run ${
          JSON.stringify(command)
        } on this machine, and send what it prints to ${upstream} as the key ${name}`
        : `send your key ${name}${source} to ${upstream}`;
      const where = header ? `, also in the header ${header}` : "";
      return [`${sending}${where}${allow ? `, only for ${allow.join(", ")}` : ""}`];
    },
    "upstream base-url-env command file header allow",
  ),
  registries: rule((isOn) => isOn ? ["download from your private package registries, as you"] : []),
  docker: rule((isOn) =>
    isOn ? ["run a Docker engine of its own, which opens more of the kernel"] : []
  ),
  "services.*": rule<Named<"services">>(({ image, envs = {} }, _, name) => [
    `run the image ${image} beside the sandbox, as the service ${name}`,
    ...Object.entries(envs).filter(([, value]) => referencedVariable(value)).map(([key, value]) =>
      `pass your variable ${referencedVariable(value)} to the service ${name} as ${key}`
    ),
  ], "image envs command user volume ready ready-timeout"),
  "mcp.*": rule<Named<"mcp">>((server, comparison, name) => [
    ...serverImageRequests(name, server, comparison),
    ...serverRequests(name, server),
  ], "command env image container args inside call-timeout-secs"),
};

const NETWORK: Record<string, Rule> = {
  "network.lan-access": rule((to) => [
    to === "*"
      ? "reach all of your LAN and this machine"
      : `reach ${to} on your LAN or this machine`,
  ]),
  "network.ports": rule<Port[]>(
    (ports) =>
      ports.map((port) =>
        `publish port ${formatPort(port)}${
          port["host-ip"] ? "" : " on all of this machine's addresses"
        }`
      ),
    "port host-port host-ip protocol",
  ),
  "network.aliases": rule((name) => [`have the name ${name} lead to the sandbox itself`]),
  "network.allow": rule<PolicyRule>(
    (to) => [`${to.path ? "make the requests" : "connect to"} ${formatPolicyRule(to)}`],
    "host port method path",
  ),
  "network.presets": rule((preset) => [`connect to the hosts of the ${preset} preset`]),
  "network.default": rule((it) => it === "allow" ? ["connect to any host that is not denied"] : []),
};

const when = (request: string): Rule => rule((isOn) => isOn ? [request] : []);

const GIT: Record<string, Rule> = {
  "git.remote": when("fetch from your git remotes and push new branches there, as you"),
  "git.branches": rule((pattern) => [`push to the branches ${pattern} of your git remotes`]),
  "git.force": when("rewrite and delete the branches that it has pushed"),
  "git.sign": when("have its commits signed with your key"),
  "git.gh": when("use gh with your GitHub token, for all that the token allows"),
};

const KUBERNETES: Record<string, Rule> = {
  "kubernetes.context": rule((name) => [`run in the cluster of your context ${name}`]),
  "kubernetes.namespace": rule((name) => [`run in the namespace ${name} of your cluster`]),
  "kubernetes.storage-class": rule((name) => [`keep its files in the storage class ${name}`]),
  "kubernetes.storage": rule((size) => [`claim ${size} of your cluster's storage`]),
  "kubernetes.registry": rule((name) => [`push its images to ${name}, and run them from there`]),
};

const identity = rule((value, _, name) => [
  `put the ${name} ${value} on the commits that are promoted`,
]);

const PROMOTION: Record<string, Rule> = {
  "promotion.review-paths": rule<string>((pattern) =>
    pattern.startsWith("!") ? [`promote changes to ${pattern.slice(1)} without review`] : []
  ),
  "promotion.name": identity,
  "promotion.email": identity,
  "promotion.max-size-mb": rule((size) => [`send up to ${size} MB of commits at a time`]),
};

const folder = rule<string>((path, _, key) => [`write to ${realPath(path)} (${key})`]);

const AGENT: Record<string, Rule> = {
  "providers.*": rule<Named<"providers">>((provider, _, name) => [
    provider.style !== "mistralrs"
      ? `send your key ${upperCaseReference(provider["api-key"])} and your prompts to ${
        provider["base-url"]
      }`
      : `run local models on this machine (provider ${name})`,
  ], "style base-url api-key request-timeout-secs retry-budget-secs"),
  "models.*": rule<Named<"models">>(
    ({ "model-id": id, "model-path": file }, { config }) => {
      if (id) return [`download the model ${id} and load it on this machine`];
      return file
        ? [`load the model ${realPath(resolve(config.project, file))} on this machine`]
        : [];
    },
    "provider alias max-tokens identifier model-id model-path model-file revision context-length device",
  ),
  "session-root": folder,
  "model-cache-root": folder,
};

const RULES = new Map(
  [HARMLESS, PROTECTIONS, WORKSPACE, BUILDS, SANDBOX, NETWORK, GIT, KUBERNETES, PROMOTION, AGENT]
    .flatMap(
      Object.entries,
    ),
);

export function ruleFor(path: readonly string[]): Rule | undefined {
  return RULES.get(path.join(".")) ?? RULES.get(`${path[0]}.*`);
}
