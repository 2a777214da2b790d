/**
 * What a project's config asks of the host, in plain words. These very sentences are what gets
 * approved and stored, so each must change whenever what it grants does, and rewording one makes
 * every user approve it again.
 */

import { ancestry, isWithin, lstat, realPath } from "../../lib/files.ts";
import { dirname, resolve } from "../../lib/path.ts";
import { addedCaps, DEFAULT_CAPS, grantedCaps } from "./capabilities.ts";
import { type Entry, layersFor, merge, partsOf } from "./merge.ts";
import type { Mount } from "./model.ts";
import { hostPath } from "./mounts.ts";
import type { PolicyRule, Port } from "./network_rules.ts";
import { formatPolicyRule, formatPort } from "./network_text.ts";
import type { Resolved } from "./resolve.ts";
import type { Settings } from "./schema.ts";
import {
  expandPath,
  referencedVariable,
  TERMINAL_VARIABLES,
  upperCaseReference,
  variablesInPath,
} from "./variables.ts";

type Named<Key extends keyof Settings> = NonNullable<Settings[Key]> extends Record<string, infer T>
  ? T
  : never;

function mountRequests({ sources, config }: Resolved, mount: Mount): string[] {
  const source = hostPath(sources, mount.source);
  const { workspace, project } = config;
  const isWorkspace = mount.target === workspace.target;
  // A folder of the project adds nothing, unless the workspace itself shows less than that.
  const isShownAnyway = isWithin(source, project) && isWithin(source, workspace.source) &&
    workspace.mode === "live" && !workspace.exclude.length && !workspace.readonly &&
    config.user !== "phantom";
  if ((isWorkspace || isShownAnyway) && !variablesInPath(mount.source).length) return [];
  return [`${mount.readonly ? "read" : "read and write"} ${source} (mounted at ${mount.target})`];
}

function capRequests({ config }: Resolved): string[] {
  // Only root ever holds a capability, so the engine's defaults matter only for root.
  const caps = config.user === "root" ? grantedCaps(config.caps, "docker") : addedCaps(config.caps);
  return caps.filter((cap) => !DEFAULT_CAPS.includes(cap)).map((cap) =>
    `hold the capability ${cap}`
  );
}

function variableRequests(values: Record<string, string>, where: string): string[] {
  return Object.entries(values).filter(([, value]) => upperCaseReference(value))
    .map(([name, value]) =>
      `pass your variable ${upperCaseReference(value)} to ${where} as ${name}`
    );
}

export function serverRequests(name: string, { env }: Named<"mcp">): string[] {
  return variableRequests(env, `the MCP server ${name}`);
}

export function isServerRequest(request: string): boolean {
  return /^pass your variable \w+ to the MCP server /.test(request);
}

function requestsOf(resolved: Resolved, { path }: Entry, value: unknown): string[] {
  const { config, sources } = resolved;
  const [section, name] = path;
  const ifOutside = (real: string, request: string) =>
    isWithin(real, config.project) ? [] : [request];
  switch (
    section === "network" || section === "workspace" || section === "promotion"
      ? path.join(".")
      : section
  ) {
    case "runtime": {
      const own = merge(layersFor(sources.layers.filter((it) => it.own), config.container));
      const usual = partsOf(own, "runtime")[0]?.value ?? "auto";
      return usual === "auto" || usual === value ? [] : [`use the runtime ${value}, not ${usual}`];
    }
    case "user":
      return value === "root" ? ["run as root inside the sandbox", ...capRequests(resolved)] : [];
    case "caps":
      return capRequests(resolved);
    case "tools": {
      const entry = value as NonNullable<Settings["tools"]>[number];
      const tool = typeof entry === "string" ? { name: entry, instructions: false } : entry;
      return [
        `use your ${tool.name} installation, and its key or login`,
        ...tool.instructions ? [`read your global instructions and skills for ${tool.name}`] : [],
      ];
    }
    case "mounts":
      return mountRequests(resolved, value as Mount);
    case "workspace.source":
      return ifOutside(config.workspace.source, `use ${config.workspace.source} as the workspace`);
    case "envs": {
      const variable = referencedVariable((value as Named<"envs">).value);
      const isSecret = variable && !TERMINAL_VARIABLES.includes(variable);
      return isSecret ? [`pass your variable ${variable} into the sandbox`] : [];
    }
    case "env-file":
      return [`pass the variables in ${config.envFile} into the sandbox`];
    case "build":
      return variableRequests((value as NonNullable<Settings["build"]>).args, "the image build");
    case "network.lan-access":
      return [
        value === "*"
          ? "reach all of your LAN and this machine"
          : `reach ${value} on your LAN or this machine`,
      ];
    case "network.ports":
      return (value as Port[]).map((port) =>
        `publish port ${formatPort(port)}${
          port["host-ip"] ? "" : " on all of this machine's addresses"
        }`
      );
    case "network.allow":
      return [`connect to ${formatPolicyRule(value as PolicyRule)}`];
    case "network.presets":
      return [`connect to the hosts of the ${value} preset`];
    case "network.default":
      return value === "allow" ? ["connect to any host that is not denied"] : [];
    case "promotion.review-paths":
      return /^!/.test(`${value}`)
        ? [`promote changes to ${`${value}`.slice(1)} without review`]
        : [];
    case "promotion.name":
    case "promotion.email":
      return [`put the ${name} ${value} on the commits that are promoted`];
    case "promotion.max-size-mb":
      return [`send up to ${value} MB of commits at a time`];
    case "secrets":
      return [`send your key ${name} to ${(value as Named<"secrets">).upstream}`];
    case "mcp":
      return serverRequests(name!, value as Named<"mcp">);
    case "providers": {
      const provider = value as Named<"providers">;
      return provider.style === "openai"
        ? [
          `send your key ${upperCaseReference(provider["api-key"])} and your prompts to ${
            provider["base-url"]
          }`,
        ]
        : [`run local models on this machine (provider ${name})`];
    }
    case "models": {
      const { "model-id": id, "model-path": file } = value as Named<"models">;
      if (id) return [`download the model ${id} and load it on this machine`];
      return file
        ? [`load the model ${realPath(resolve(config.project, file))} on this machine`]
        : [];
    }
    case "session-root":
    case "model-cache-root":
      return [`write to ${realPath(`${value}`)} (${section})`];
    default:
      return [];
  }
}

/** A path in the user's own file may still pass through the project, where the agent makes links. */
function isRedirected({ sources, config }: Resolved, { path }: Entry, value: unknown): boolean {
  const key = path.join(".");
  const named = key === "mounts" ? (value as Mount).source : value as string;
  if (!["mounts", "env-file", "workspace.source"].includes(key)) return false;
  const written = resolve(config.project, expandPath(named, sources.host));
  const writable = [
    config.project,
    ...config.mounts.filter((it) => !it.readonly).map((it) => it.source),
  ];
  return ancestry(written).some((step) =>
    lstat(step)?.isSymlink && writable.some((folder) => isWithin(realPath(dirname(step)), folder))
  );
}

export function configRequests(resolved: Resolved): string[] {
  const { config, merged } = resolved;
  return [
    ...config.files.filter((file) => !isWithin(file, config.project))
      .map((file) => `take settings from ${file}, outside the project`),
    ...[...merged.values()].flatMap((entry) =>
      entry.parts.filter(({ layer, value }) => !layer.own || isRedirected(resolved, entry, value))
        .flatMap(({ value }) => requestsOf(resolved, entry, value))
    ),
  ];
}
