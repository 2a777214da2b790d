/** Gathers a project's config files, in any format, as layers of our own settings. */

import { describeError } from "../../../lib/errors.ts";
import { isWithin, leadsThrough, lstat, realPath, stat } from "../../../lib/files.ts";
import { glob, isGlob } from "../../../lib/glob.ts";
import { dirname, join, resolve } from "node:path";
import type { Host } from "../../host/user.ts";
import type { ImageFacts, LoginShell } from "./image_facts.ts";
import type { Project } from "../project/locate.ts";
import { type FormatName, type MarkedFormat, PROJECT_FILES } from "../tables/names.ts";
import { ConfigError, type Problem, problemAt } from "../problems/problem.ts";
import { Reader } from "./reader.ts";
import type { Settings } from "../schema/sandbox.ts";
import { pathSlip } from "../problems/slips.ts";
import type { Dialect } from "./validate.ts";
import { expandPath } from "../schema/variables.ts";

export interface Layer {
  /** Its real path, or words for a layer that is not a file. */
  file: string;
  text?: string;
  dialect?: Dialect | "devcontainer";
  /** From the user, not from the project, and so in no need of approval. */
  own: boolean;
  /** The user's file, but within the agent's reach, and so not `own`. */
  isExposed?: boolean;
  /** The file and those that include it, each as it was named and as it leads. */
  trail?: { path: string; file: string }[];
  settings: Settings;
  /** Set for the file that `--save` writes. */
  isSaved?: boolean;
  /** Set where the layer is a `[containers.NAME]` table. */
  container?: string;
  /** What it asks for that its settings do not show. */
  requests?: string[];
  /** What of the file was left out, a line for each. */
  notices?: string[];
}

export interface Sources {
  host: Host;
  project: Project;
  format: FormatName;
  /** Weakest first. */
  layers: Layer[];
  problems: Problem[];
  /** Set while a part of the config is unread, for want of an approval that a layer asks for. */
  isPartial?: boolean;
  /** Set where the config depends on its image: where its facts are kept, the last ones, and a shell to ask. */
  image?: { key: string; facts?: ImageFacts; login?: LoginShell };
}

/** The project's part of the sources, from a format that is more than TOML files. */
export type Translated = Pick<Sources, "layers" | "problems" | "isPartial" | "image">;

const MAX_DEPTH = 16;
const MAX_FILES = 256;

const DEFAULTS: Partial<Record<FormatName, Settings>> = {
  alcatraz: { user: "root" },
  alcatrazer: {
    user: "phantom",
    workspace: { mode: "snapshot" },
    os: { packages: [] },
    tools: ["claude"],
    "env-file": ".env",
  },
};

class Gatherer {
  #count = 0;

  constructor(readonly host: Host, readonly reader: Reader) {}

  async file(path: string, dialect: Dialect, own: boolean): Promise<Layer[]> {
    if (!lstat(path)) return [];
    const file = realPath(path);
    return [{
      file,
      dialect,
      own,
      trail: [{ path, file }],
      ...await this.reader.read(file, dialect),
    }];
  }

  /** A file with all that it extends and includes. */
  async tree(path: string, dialect: Dialect, own: boolean, above?: Layer): Promise<Layer[]> {
    const [layer] = await this.file(path, dialect, own);
    if (!layer) return [];
    layer.trail = [...above?.trail ?? [], ...layer.trail!];
    const chain = layer.trail.map(({ file }) => file);
    const follow = async (key: "extends" | "includes") => {
      const trees: Layer[][] = [];
      for (const [index, pattern] of (layer.settings[key] ?? []).entries()) {
        try {
          for (const next of this.#expand(pattern, dirname(path), layer.file)) {
            this.#admit(realPath(next), chain);
            trees.push(await this.tree(next, dialect, own, layer));
          }
        } catch (error) {
          this.reader.problems.push(problemAt(layer, [key, index], pattern, describeError(error)));
          if (this.#count > MAX_FILES) break;
        }
      }
      return trees;
    };
    const [bases, overlays] = [await follow("extends"), await follow("includes")];
    return [...bases.reverse().flat(), layer, ...overlays.flat()];
  }

  #expand(pattern: string, folder: string, self: string): string[] {
    const expanded = expandPath(pattern, this.host);
    const path = resolve(folder, expanded);
    // A variable may hold a glob, or a plain path that only looks like one.
    const isPattern = isGlob(pattern) || isGlob(expanded) && !stat(path);
    const found = isPattern ? glob(folder, expanded) : [path].filter(stat);
    const slip = !found.length && pathSlip(pattern);
    if (slip) throw new Error(slip);
    if (isPattern) return found.filter((match) => realPath(match) !== self);
    if (!found.length) throw new Error(`${path} does not exist; create it or remove this entry`);
    return found;
  }

  #admit(file: string, chain: string[]): void {
    if (++this.#count > MAX_FILES) throw new Error(`more than ${MAX_FILES} files are included`);
    if (chain.includes(file)) throw new Error(`this is a cycle: ${[...chain, file].join(" -> ")}`);
    if (chain.length > MAX_DEPTH) throw new Error(`includes nest deeper than ${MAX_DEPTH}`);
  }
}

function outrigGlobalPath({ env, home }: Host): string {
  const xdg = env.XDG_CONFIG_HOME && join(env.XDG_CONFIG_HOME, "outrig/config.toml");
  return xdg && lstat(xdg) ? xdg : join(home, ".outrig/config.toml");
}

async function outrigLayers(gather: Gatherer, root: string): Promise<Layer[]> {
  const global = await gather.file(outrigGlobalPath(gather.host), "outrig-global", true);
  const repository = await gather.file(
    join(root, PROJECT_FILES.outrig[0]),
    "outrig-repository",
    false,
  );
  // Here a container is replaced whole, where ours are merged key by key.
  const replaced = repository[0]?.settings.containers ?? {};
  const withoutReplaced = ({ settings, ...layer }: Layer): Layer => {
    const kept = Object.entries(settings.containers ?? {})
      .filter(([name]) => !Object.hasOwn(replaced, name));
    return { ...layer, settings: { ...settings, containers: Object.fromEntries(kept) } };
  };
  return [...global.map(withoutReplaced), ...repository];
}

/** Whether Alcatrazer's one early file is all that the project has of that tool. */
export function hasLegacyAlcatrazer(root: string): boolean {
  const [recipe, developer, legacy] = PROJECT_FILES.alcatrazer.map((it) => lstat(join(root, it)));
  return !!legacy && !recipe && !developer;
}

async function alcatrazerLayers(gather: Gatherer, root: string): Promise<Layer[]> {
  const [recipeName, developerName] = PROJECT_FILES.alcatrazer;
  if (hasLegacyAlcatrazer(root)) {
    const message = "is from an early Alcatrazer, and is not read. It means a snapshot: " +
      "`sandbox init --snapshot` writes a config for one, to which you can copy its [promotion]";
    gather.reader.problems.push({ file: join(root, PROJECT_FILES.alcatrazer[2]), message });
    return [];
  }
  const developer = await gather.file(join(root, developerName), "alcatrazer-developer", false);
  const file = resolve(root, developer[0]?.settings.extends?.[0] ?? recipeName);
  const recipe = await gather.file(file, "alcatrazer-recipe", false);
  if (!recipe.length) {
    gather.reader.problems.push({ file, message: `is missing, and ${developerName} needs it` });
  }
  return [...recipe, ...developer];
}

function projectLayers(gather: Gatherer, root: string, format: MarkedFormat): Promise<Layer[]> {
  if (format === "outrig") return outrigLayers(gather, root);
  if (format === "alcatrazer") return alcatrazerLayers(gather, root);
  return gather.tree(join(root, PROJECT_FILES[format][0]), format, false);
}

function userConfigPath(host: Host): string {
  return join(host.configDir, "config.toml");
}

export function savedRulesPath(
  host: Host,
  { key, origin }: Pick<Project, "key" | "origin">,
): string {
  return join(host.configDir, "projects", `${origin?.key ?? key}.toml`);
}

/** The user's own config alone, for commands that have no project. */
export async function readUserLayers(host: Host): Promise<Layer[]> {
  const reader = new Reader(host.cacheDir, "user");
  const layers = await new Gatherer(host, reader).tree(userConfigPath(host), "sandbox", true);
  if (reader.problems.length) throw new ConfigError(reader.problems);
  return layers;
}

/** The user's files that a new config file has put out of use: outrig's, and the rules saved for `keys`. */
export async function readDisplacedLayers(
  host: Host,
  wasOutrig: boolean,
  keys: readonly string[],
): Promise<Layer[]> {
  if (!wasOutrig && !keys.length) return [];
  const gather = new Gatherer(host, new Reader(host.cacheDir, "user"));
  const layers = wasOutrig ? await gather.file(outrigGlobalPath(host), "outrig-global", true) : [];
  for (const key of keys) {
    layers.push(...await gather.file(savedRulesPath(host, { key }), "sandbox", true));
  }
  if (gather.reader.problems.length) throw new ConfigError(gather.reader.problems);
  return layers;
}

export async function readSources(
  host: Host,
  project: Project,
  format: FormatName,
  translated?: Translated,
): Promise<Sources> {
  const reader = new Reader(host.cacheDir, project.key);
  const gather = new Gatherer(host, reader);
  const settings = DEFAULTS[format];
  const layers = [
    ...await gather.tree(userConfigPath(host), "sandbox", true),
    ...settings ? [{ file: `${format}'s default`, own: false, settings }] : [],
    ...format === "devcontainer"
      ? translated!.layers
      : await projectLayers(gather, (project.origin ?? project).root, format),
    ...(await gather.file(savedRulesPath(host, project), "sandbox", true)).map((it) => ({
      ...it,
      isSaved: true,
    })),
  ];
  reader.save();
  const problems = [...reader.problems, ...translated?.problems ?? []];
  return { ...translated, host, project, format, layers, problems };
}

/**
 * A file of the user's that lies in one of `writable`, or is reached through one, may be the agent's
 * work, and so may all that it includes. These count as the project's: guarded, and asked about.
 */
export function withExposed(sources: Sources, writable: readonly string[]): Sources {
  const isExposed = ({ own, trail = [] }: Layer) =>
    own &&
    trail.some(({ path, file }) =>
      path === file ? writable.some((it) => isWithin(file, it)) : leadsThrough(path, writable)
    );
  if (!sources.layers.some(isExposed)) return sources;
  const layers = sources.layers.map((layer) =>
    isExposed(layer) ? { ...layer, own: false, isExposed: true } : layer
  );
  return { ...sources, layers };
}
