/** From layers to the config of one container. */

import { describeError, UsageError } from "../../../lib/errors.ts";
import { stat } from "../../../lib/files.ts";
import { dirname } from "node:path";
import {
  checkAccess,
  checkFormat,
  checkGateway,
  checkIsolation,
  checkOneImagePerLayer,
  checkTools,
  checkVariables,
} from "./checks.ts";
import { withFeatures } from "./features.ts";
import { Findings } from "./findings.ts";
import { checkGit, ghSecret, resolveGit } from "./git_hosts.ts";
import { type Layer, type Sources, withExposed } from "../read/layers.ts";
import { containerNames, layersFor, merge, type Merged, partsOf, toSettings } from "./merge.ts";
import type { Config, Flags, ImageSource, Tool } from "../model.ts";
import {
  atOrigin,
  checkedHostPath,
  resolveMounts,
  resolveVolumes,
  writableFolders,
} from "./mounts.ts";
import { TOOLCHAIN_NAMES } from "../tables/names.ts";
import { ConfigError, type Problem } from "../problems/problem.ts";
import { checkReferences, noSuch } from "./references.ts";
import type { Settings } from "../schema/sandbox.ts";
import { resolveSecrets } from "./secrets.ts";
import { downloadRule } from "../tables/presets.ts";
import { checkServices, resolveServices } from "./services.ts";
import { packagesOf, resolveTools } from "./tools.ts";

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

function flagLayer(flags: Flags): Layer {
  const { runtime, isolation, network, snapshot, tools, gitRemote, docker } = flags;
  const workspace = {
    mode: snapshot === undefined ? undefined : snapshot ? "snapshot" as const : "live" as const,
  };
  return {
    file: "the command line",
    own: true,
    settings: {
      runtime,
      isolation,
      network: { mode: network },
      workspace,
      tools,
      git: { remote: gitRemote },
      docker,
    },
  };
}

function resolveImage(
  sources: Sources,
  settings: Settings,
  tools: readonly Tool[],
  findings: Findings,
): ImageSource {
  const { image, build, os, languages } = settings;
  if (build) {
    const existing = (key: string, path: string, kind: "isFile" | "isDirectory") => {
      try {
        const real = checkedHostPath(sources, path);
        if (stat(real)?.[kind]) return real;
        throw new Error(`there is no such ${kind === "isFile" ? "file" : "folder"}: ${real}`);
      } catch (error) {
        findings.at(key, path, describeError(error));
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
      ...build.target && { target: build.target },
    };
  }
  // A base in the user's own file only says what recipes are built on.
  const hasOwnBase = partsOf(findings.merged, "os.base").some(({ layer }) =>
    !layer.own && !layer.isExposed
  );
  if (os?.packages || languages || hasOwnBase && !image) {
    const { base = DEFAULT_BASE, packages = [] } = os ?? {};
    if (base === "host") {
      findings.at("os.base", base, "a recipe needs an image with apt as its base");
    }
    return {
      kind: "recipe",
      base,
      packages,
      languages: { ...languages },
      tools: packagesOf(tools),
    };
  }
  return !image || image === "host" ? { kind: "host" } : { kind: "reference", reference: image };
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
  const findings = new Findings(merged);
  const { workspace, mounts } = resolveMounts(sources, settings, findings);
  const { network = {}, commands = {}, account } = settings;
  const user = settings.user ?? (workspace.mode === "snapshot" ? "phantom" : "host");
  const showsUser = workspace.mode === "live" && user !== "phantom";
  const { tools, secrets: declared, presets, hosts } = resolveTools(
    { ...settings, secrets: { ...ghSecret(settings), ...settings.secrets } },
    flags.accounts,
    showsUser,
  );
  const registries = settings.registries && network.mode !== "none" ? flags.registries : undefined;
  const { root, origin: from } = sources.project;
  const origin = from && { worktree: from.worktree, root: from.root };
  if (origin && workspace.mode === "snapshot") {
    findings.at("workspace.mode", "snapshot", "does not go with a worktree; add --live");
  }
  const writable = writableFolders({ project: root, origin, workspace, mounts });
  const secrets = {
    ...resolveSecrets(atOrigin(sources), declared, writable, findings),
    ...registries?.secrets,
  };
  let envFile: string | undefined;
  try {
    envFile = settings["env-file"] && checkedHostPath(atOrigin(sources), settings["env-file"]);
  } catch (error) {
    findings.at("env-file", settings["env-file"], describeError(error));
  }
  const { toolchains = showsUser } = settings;
  // A running agent goes on using the port that it was given.
  const slots = [...new Set([...flags.brokered ?? [], ...Object.keys(secrets)])];
  const config: Config = {
    project: root,
    ...origin && { origin },
    files: [...new Set(layers.filter((it) => !it.own && it.dialect).map(({ file }) => file))],
    container,
    runtime: settings.runtime ?? "auto",
    kubernetes: { ...settings.kubernetes },
    isolation: settings.isolation ?? "container",
    image: withFeatures(
      resolveImage(sources, settings, tools, findings),
      sources,
      settings,
      findings,
    ),
    user,
    account: account && { home: `/home/${account.name}`, groups: [], ...account },
    caps: settings.caps ?? [],
    workspace,
    mounts,
    reveal: settings.workspace?.reveal ?? [],
    volumes: resolveVolumes({ workspace, mounts }, findings),
    commands: {
      ...commands.root && { root: commands.root },
      ...commands.workdir && { workdir: commands.workdir },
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
      aliases: network.aliases ?? [],
      allow: [
        ...network.allow ?? [],
        ...hosts.map((it) => it.includes("/") ? downloadRule(it) : { host: it, port: 443 }),
      ],
      deny: network.deny ?? [],
      presets: [...new Set([...network.presets ?? [], ...presets])],
      fallback: network.default ?? "deny",
    },
    promotion: { ...settings.promotion, branch: flags.branch },
    git: resolveGit(settings),
    toolchains: TOOLCHAIN_NAMES.filter((it) =>
      toolchains === true || toolchains && toolchains.includes(it)
    ),
    tools,
    secrets: Object.fromEntries(
      Object.entries(secrets).map(([name, it]) => [name, { ...it, slot: slots.indexOf(name) }]),
    ),
    registries,
    services: resolveServices(settings),
    docker: settings.docker ?? false,
    mcp: { ...settings.mcp },
  };
  checkOneImagePerLayer(layers, findings);
  if (account && config.image.kind === "host") {
    findings.at("account", undefined, "needs an image that has it; set image or [build]");
  }
  checkAccess(config, findings);
  checkGateway(config, findings);
  checkIsolation(config, findings);
  checkVariables(config, findings);
  checkTools(settings, findings);
  checkGit(config, findings);
  checkServices(config, findings);
  // With a part of some file unread, what seems missing may only be in that part.
  if (!sources.problems.length) {
    checkFormat(sources, settings, findings);
    checkReferences(findings, settings, containerNames(sources.layers), config.project);
  }
  return { merged, config, problems: [...sources.problems, ...findings.problems] };
}

/** For comparing with. Some of a sound config's layers need not be sound by themselves. */
export function resolveLayers(sources: Sources, flags: Flags, container?: string): Config {
  return examine({ ...sources, format: "sandbox" }, flags, container).config;
}

export function defaultContainer({ layers }: Pick<Sources, "layers">): string | undefined {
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
  const sources = withExposed(read, writableFolders(first.config));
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
