import { describeError, Failure, UsageError } from "../../../lib/errors.ts";
import { isWithin, lstat, writeAtomic } from "../../../lib/files.ts";
import { join, relative } from "node:path";
import { print, printJson, progress, warn } from "../../../lib/report.ts";
import { printableLine } from "../../../lib/text.ts";
import { importedToml, toToml } from "../../config/write/export.ts";
import { findFiles } from "../../config/devcontainer/files.ts";
import type { Layer, Sources } from "../../config/read/layers.ts";
import { toSettings } from "../../config/resolve/merge.ts";
import type { Flags } from "../../config/model.ts";
import { layerNotices, networkNotices } from "../../config/resolve/notices.ts";
import { ConfigError, formatKey, type Problem } from "../../config/problems/problem.ts";
import { readConfigText } from "../../config/read/reader.ts";
import { allProblems, resolveConfig, resolveEach, withDefaults } from "../../config/resolve/mod.ts";
import type { Settings } from "../../config/schema/sandbox.ts";
import { parseEnvFile } from "../../sandbox/variables.ts";
import { again, type Context, openProject } from "../invocation/context.ts";
import { chooseFormat, loadConfig, openConfig } from "./load.ts";
import type { Handler } from "../invocation/options.ts";

function envFileProblems(file: string | undefined): Problem[] {
  if (!file || !lstat(file)) return [];
  try {
    parseEnvFile(readConfigText(file));
    return [];
  } catch (error) {
    return [{ file, message: describeError(error).replace("\n", ". ") }];
  }
}

export const check: Handler = async (options) => {
  const context = await openProject(options);
  // The files that the sandbox goes by. Its other flags could hide a problem of theirs.
  const { from, container } = context.slot.loadIfReadable()?.record.flags ?? {};
  const remembered = from === "devcontainer" ? { from, container } : {};
  const { sources, flags } = await openConfig(context, undefined, remembered);
  const problems = allProblems(sources, flags);
  const configs = problems.length ? [] : resolveEach(sources, flags).map(({ config }) => config);
  problems.push(...[...new Set(configs.map(({ envFile }) => envFile))].flatMap(envFileProblems));
  // What the top level is told of is not said again for each container.
  const general = configs.filter(({ container }) => !container).flatMap(networkNotices);
  const notices = [
    ...new Set([
      ...layerNotices(sources),
      ...general,
      ...configs.flatMap((config) =>
        networkNotices(config).filter((it) => !general.includes(it))
          .map((it) => `In the container ${config.container}, ${it}`)
      ),
    ]),
  ];
  const files = [
    ...new Set(sources.layers.filter(({ dialect }) => dialect).map(({ file }) => file)),
  ];
  if (options.json) {
    printJson({
      valid: !problems.length,
      format: sources.format,
      files,
      problems,
      notices,
    });
  }
  if (problems.length) throw new ConfigError(problems);
  if (options.json) return;
  notices.forEach(warn);
  print(
    files.length
      ? `No problems in ${files.join(", ")}`
      : "There is no config file, so the defaults apply.",
  );
};

export const show: Handler = async (options) => {
  const context = await openProject(options);
  const resolved = await loadConfig(context);
  const merged = withDefaults(resolved);
  const { root } = context.project;
  if (options.json) {
    const values = [...merged.values()].flatMap(({ path, parts }) =>
      parts.map(({ value, layer }) => ({ key: formatKey(path), value, origin: layer.file }))
    );
    const { format } = resolved.sources;
    return printJson({
      format,
      container: resolved.config.container ?? null,
      config: toSettings(merged),
      values,
    });
  }
  const origin = ({ file }: Layer) =>
    file.startsWith("/") && isWithin(file, root) ? relative(root, file) : file;
  layerNotices(resolved.sources).forEach(warn);
  if (resolved.config.container) print(`# For the container ${resolved.config.container}`);
  print(toToml(merged, (layer) => `  # ${printableLine(origin(layer))}`));
};

/** Where a new sandbox.toml goes. Throws unless it may be written. */
export function newConfigPath({ project, options }: Context): string {
  const path = join(project.root, "sandbox.toml");
  if (!lstat(path) || options.force || options.dryRun) return path;
  throw new Failure(`${path} exists already`, "Add --force to overwrite it.");
}

/** What an image adds to a config is imported with it. That takes the image, and so approval. */
async function wholeSources(context: Context, sources: Sources, flags: Flags): Promise<Sources> {
  if (!sources.image || context.options.dryRun) return sources;
  const [{ completeConfig }, { requireTrust }] = [
    await import("./complete.ts"),
    await import("./consent.ts"),
  ];
  return (await completeConfig(context, resolveConfig(sources, flags), requireTrust, true)).sources;
}

/** `more` is written along with what is imported. */
export async function importConfig(context: Context, more: Settings = {}): Promise<void> {
  const { options } = context;
  const foreign = context.project.formats.filter((format) => format !== "sandbox");
  if (options.from === "sandbox") {
    throw new UsageError("--from must name another tool to import from");
  }
  if (!foreign.length && options.from !== "devcontainer") {
    throw new UsageError(
      "this project has no files of Alcatraz, Alcatrazer or outrig to import",
      findFiles(context.project.root).length
        ? "For its devcontainer.json, add --from devcontainer."
        : "`sandbox init` writes a new config.",
    );
  }
  const from = await chooseFormat(foreign, options.from);
  const { sources: read, flags } = await openConfig({ ...context, options: { ...options, from } });
  const problems = allProblems(read, flags);
  if (problems.length) throw new ConfigError(problems);
  const path = newConfigPath(context);
  const sources = await wholeSources(context, read, flags);
  const notices = layerNotices(sources);
  const text = [
    `# Imported from the config of ${from}.`,
    ...notices.map((it) => `# ${it}`),
    "schema-version = 1",
    importedToml({
      ...sources,
      layers: [...sources.layers, { file: path, own: false, settings: more }],
    }),
  ].join("\n");
  if (options.dryRun) return print(text.trimEnd());
  writeAtomic(path, text, 0o644);
  const files = sources.layers.filter(({ dialect }) => dialect && dialect !== "sandbox").map((
    { file },
  ) => file);
  progress(`Wrote ${path}, which is now read in place of ${files.join(", ")}.`);
  notices.forEach(warn);
  if (context.slot.loadIfReadable()?.record.flags.from === "devcontainer") {
    progress(
      `The sandbox that exists follows it from \`${again(context, "up")} --from sandbox\` on.`,
    );
  }
  if (files.length > 1 || sources.layers.some(({ requests }) => requests?.length)) {
    progress(
      "It holds the values of all that was read. Look for personal ones before you commit it.",
    );
  }
}

export const convert: Handler = async (options) => importConfig(await openProject(options));

export const schema: Handler = async () =>
  printJson((await import("../../config/schema/sandbox.ts")).jsonSchema());
