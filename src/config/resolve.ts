/** From layers to the config of one container, with every check that spans keys or files. */

import { describeError, UsageError } from "../../lib/errors.ts";
import { stat } from "../../lib/files.ts";
import { dirname } from "../../lib/path.ts";
import { addedCaps, ESCAPING_CAPS, FIREWALL_CAPS } from "./capabilities.ts";
import { Findings } from "./findings.ts";
import { type Layer, type Sources, withExposed } from "./layers.ts";
import { containerNames, layersFor, merge, type Merged, partsOf, toSettings } from "./merge.ts";
import type { Config, Flags, ImageSource } from "./model.ts";
import { hostPath, resolveMounts } from "./mounts.ts";
import { ConfigError, type Problem } from "./problem.ts";
import { checkReferences, noSuch } from "./references.ts";
import type { Settings } from "./schema.ts";
import { resolveTools, type Tool } from "./tools.ts";
import { referencedVariable } from "./variables.ts";

export interface Resolved {
  sources: Sources;
  flags: Flags;
  merged: Merged;
  config: Config;
}

const DEFAULT_BASE = "docker.io/library/ubuntu:24.04";

/** Alcatraz's default. Joined to a command as it stands, it would never run that command. */
const NIX_ENTER = "[ -f flake.nix ] && exec nix develop";
const WORKING_NIX_ENTER =
  '[ -f flake.nix ] && command -v nix >/dev/null && set -- nix develop --command || set --; exec "$@"';

function flagLayer({ runtime, network, snapshot, tools }: Flags): Layer {
  const workspace = { mode: snapshot ? "snapshot" as const : undefined };
  return {
    file: "the command line",
    own: true,
    settings: { runtime, network: { mode: network }, workspace, tools },
  };
}

function resolveImage(
  sources: Sources,
  settings: Settings,
  tools: readonly Tool[],
  found: Findings,
): ImageSource {
  const { image, build, os, languages } = settings;
  if (build) {
    const existing = (key: string, path: string, kind: "isFile" | "isDirectory") => {
      try {
        const real = hostPath(sources, path);
        if (stat(real)?.[kind]) return real;
        throw new Error(`there is no such ${kind === "isFile" ? "file" : "folder"}: ${real}`);
      } catch (error) {
        found.at(key, path, describeError(error));
        return path;
      }
    };
    const dockerfile = existing("build.dockerfile", build.dockerfile, "isFile");
    const context = build.context && existing("build.context", build.context, "isDirectory");
    return {
      kind: "dockerfile",
      dockerfile,
      context: context || dirname(dockerfile),
      args: build.args,
    };
  }
  // A base in the user's own file only says what recipes are built on.
  const hasOwnBase = partsOf(found.merged, "os.base").some(({ layer }) =>
    !layer.own && !layer.isExposed
  );
  if (os?.packages || languages || hasOwnBase && !image) {
    const { base = DEFAULT_BASE, packages = [] } = os ?? {};
    if (base === "host") found.at("os.base", base, "a recipe needs an image with apt as its base");
    return {
      kind: "recipe",
      base,
      packages,
      languages: { ...languages },
      tools: tools.map(({ name }) => name),
    };
  }
  return !image || image === "host" ? { kind: "host" } : { kind: "reference", reference: image };
}

function checkOneImagePerLayer(layers: readonly Layer[], found: Findings): void {
  for (const layer of layers) {
    const { image, build, os, languages } = layer.settings;
    if ([image, build, os?.packages ?? languages].filter(Boolean).length < 2) continue;
    const message = "image, [build] and a recipe ([os], [languages]) are three ways to get an " +
      "image; keep one. A recipe's base is os.base";
    found.inLayer(layer, image ? "image" : "build", image, message);
  }
}

function checkAccess({ caps, network }: Config, found: Findings): void {
  const hasFirewall = network.mode !== "none" &&
    (network.mode !== "default" || network.deny.length || !network.lanAccess.includes("*"));
  for (const cap of addedCaps(caps)) {
    if (ESCAPING_CAPS.includes(cap)) {
      found.at("caps", cap, "would let the agent out of the sandbox; remove it");
    } else if (FIREWALL_CAPS.includes(cap) && hasFirewall) {
      found.at(
        "caps",
        cap,
        'would undo the firewall; remove it, or use --network none or network.mode = "none"',
      );
    }
  }
  const bound = network.ports.map((it) =>
    `${it["host-ip"] ?? ""}:${it["host-port"]}/${it.protocol}`
  );
  const twice = network.ports.find((_, index) => bound.indexOf(bound[index]!) < index);
  if (twice) found.at("network.ports", `${twice["host-port"]}`, "is published twice; keep one");
}

function checkGateway({ network, secrets, envs }: Config, found: Findings): void {
  const datagrams = network.ports.find(({ protocol }) => protocol === "udp");
  if (datagrams && (network.mode === "audit" || network.mode === "filter")) {
    found.at(
      "network.ports",
      `${datagrams.port}/udp`,
      `UDP cannot be published in mode "${network.mode}"; remove it`,
    );
  }
  for (const name of Object.keys(secrets)) {
    const leak = Object.entries(envs).find(([key, { value }]) =>
      key === name || referencedVariable(value) === name
    );
    if (leak) {
      found.at(
        ["envs", leak[0]],
        undefined,
        `[secrets.${name}] keeps that variable out; remove one of the two`,
      );
    }
    if (network.mode === "none") {
      found.at(["secrets", name], undefined, 'cannot be used in network mode "none"; use "filter"');
    }
  }
}

function checkFormat({ format, layers }: Sources, settings: Settings, found: Findings): void {
  if (format === "alcatraz" && !layers.some((it) => it.dialect === format && it.settings.image)) {
    const main = layers.findLast(({ file }) => file.endsWith("/.alca.toml")) ?? layers.at(-1)!;
    found.inLayer(main, "image", undefined, 'is missing; name one, or "host" for your own /usr');
  }
  const { mode, allow, deny } = settings.network ?? {};
  if (format === "outrig" && mode === "filter" && !allow?.length && !deny?.length) {
    found.at("network.mode", mode, "needs an allow or a deny entry in outrig's global file");
  }
}

function enterCommand(sources: Sources, settings: Settings): string | undefined {
  const enter = settings.commands?.enter?.command ??
    (sources.format === "alcatraz" ? NIX_ENTER : undefined);
  return enter === NIX_ENTER ? WORKING_NIX_ENTER : enter || undefined;
}

/** Settings that a format implies without any file saying so. */
export function impliedSettings({ format }: Sources): Settings {
  return format === "alcatraz"
    ? { commands: { enter: { command: NIX_ENTER, append: false } } }
    : {};
}

function examine(sources: Sources, flags: Flags, container: string | undefined) {
  const layers = [...layersFor(sources.layers, container), flagLayer(flags)];
  const merged = merge(layers);
  const settings = toSettings(merged);
  const found = new Findings(merged);
  const { workspace, mounts } = resolveMounts(sources, settings, found);
  const { network = {}, commands = {} } = settings;
  const { tools, secrets, presets } = resolveTools(settings, flags.keys);
  let envFile: string | undefined;
  try {
    envFile = settings["env-file"] && hostPath(sources, settings["env-file"]);
  } catch (error) {
    found.at("env-file", settings["env-file"], describeError(error));
  }
  const config: Config = {
    project: sources.project.root,
    files: [...new Set(layers.filter((it) => !it.own && it.dialect).map(({ file }) => file))],
    container,
    runtime: settings.runtime ?? "auto",
    image: resolveImage(sources, settings, tools, found),
    user: settings.user ?? (workspace.mode === "snapshot" ? "phantom" : "host"),
    caps: settings.caps ?? [],
    workspace,
    mounts,
    commands: {
      up: commands.up?.command || undefined,
      start: commands.start ?? [],
      enter: enterCommand(sources, settings),
    },
    envs: { ...settings.envs },
    envFile,
    resources: { ...settings.resources },
    network: {
      mode: network.mode ?? "default",
      lanAccess: network["lan-access"] ?? [],
      ports: network.ports ?? [],
      allow: network.allow ?? [],
      deny: network.deny ?? [],
      presets: [...new Set([...network.presets ?? [], ...presets])],
      fallback: network.default ?? "deny",
    },
    promotion: { ...settings.promotion, branch: flags.branch },
    tools,
    secrets,
    mcp: { ...settings.mcp },
  };
  checkOneImagePerLayer(layers, found);
  checkAccess(config, found);
  checkGateway(config, found);
  // With a part of some file unread, what seems missing may only be in that part.
  if (!sources.problems.length) {
    checkFormat(sources, settings, found);
    checkReferences(found, settings, containerNames(sources.layers), config.project);
  }
  return { merged, config, problems: [...sources.problems, ...found.problems] };
}

function defaultContainer({ layers }: Pick<Sources, "layers">): string | undefined {
  return layers.map(({ settings }) => settings["default-container"]).findLast(Boolean);
}

function chooseContainer({ layers, format, problems }: Sources, flags: Flags): string | undefined {
  const names = containerNames(layers);
  if (flags.container && !names.includes(flags.container) && !problems.length) {
    throw new UsageError(`--container: ${noSuch("containers", flags.container, names)}`);
  }
  const chosen = flags.container ?? defaultContainer({ layers });
  // outrig's files have no image at the top level to fall back on.
  if (chosen || format !== "outrig" || problems.length) return chosen;
  if (names.length < 2) return names[0];
  throw new UsageError(
    `the config has several containers (${names.join(", ")}) and no default-container`,
    "Choose one with --container.",
  );
}

export function resolveConfig(read: Sources, flags: Flags): Resolved {
  const container = chooseContainer(read, flags);
  const first = examine(read, flags, container);
  const { project, workspace, mounts } = first.config;
  const writable = [workspace, ...mounts].filter((it) => !it.readonly).map((it) => it.source);
  const sources = withExposed(read, [project, ...writable]);
  const { problems, ...result } = sources === read ? first : examine(sources, flags, container);
  if (problems.length) throw new ConfigError(problems);
  return { sources, flags, ...result };
}

/** The config as the flags have it, and then as each of its containers has it. */
export function resolveEach(sources: Sources, flags: Flags): Resolved[] {
  const names = containerNames(sources.layers);
  const mustChoose = sources.format === "outrig" && names.length > 1 && !flags.container &&
    !defaultContainer(sources);
  const containers = new Set([...mustChoose ? [] : [flags.container], ...names]);
  return [...containers].map((container) => resolveConfig(sources, { ...flags, container }));
}

/** What is set, over the defaults that matter most. */
export function withDefaults({ sources, merged, config }: Resolved): Merged {
  const { runtime, user, image, workspace, network } = config;
  const settings: Settings = {
    runtime,
    image: image.kind === "host" ? "host" : undefined,
    user,
    os: { base: image.kind === "recipe" ? image.base : undefined },
    workspace: { mode: workspace.mode, path: workspace.target },
    network: { mode: network.mode },
    ...impliedSettings(sources),
  };
  return new Map([...merge([{ file: "default", own: true, settings }]), ...merged]);
}

/** The problems of the top level and of every container. */
export function allProblems(sources: Sources, flags: Flags): Problem[] {
  const containers = [undefined, ...containerNames(sources.layers)];
  return new ConfigError(containers.flatMap((name) => examine(sources, flags, name).problems))
    .problems;
}
