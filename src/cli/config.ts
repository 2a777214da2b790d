import { describeError, Failure, UsageError } from "../../lib/errors.ts";
import { isWithin, lstat, writeAtomic } from "../../lib/files.ts";
import { join, relative } from "../../lib/path.ts";
import { print, printJson, progress, warn } from "../../lib/report.ts";
import { printableLine } from "../../lib/text.ts";
import { importedToml, toToml } from "../config/export.ts";
import type { Layer } from "../config/layers.ts";
import { toSettings } from "../config/merge.ts";
import { networkNotices } from "../config/notices.ts";
import { ConfigError, formatKey, type Problem } from "../config/problem.ts";
import { readConfigText } from "../config/reader.ts";
import { allProblems, resolveEach, withDefaults } from "../config/resolve.ts";
import { parseEnvFile } from "../sandbox/environment.ts";
import { type Context, openProject } from "./context.ts";
import { chooseFormat, loadConfig, openConfig } from "./load_config.ts";
import type { Handler } from "./options.ts";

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
  const { sources, flags } = await openConfig(await openProject(options));
  const problems = allProblems(sources, flags);
  const configs = problems.length ? [] : resolveEach(sources, flags).map(({ config }) => config);
  problems.push(...[...new Set(configs.map(({ envFile }) => envFile))].flatMap(envFileProblems));
  // What the top level is told of is not said again for each container.
  const general = configs.filter(({ container }) => !container).flatMap(networkNotices);
  const notices = [
    ...new Set([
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
  if (resolved.config.container) print(`# For the container ${resolved.config.container}`);
  print(toToml(merged, (layer) => `  # ${printableLine(origin(layer))}`));
};

/** Where a new sandbox.toml goes. Throws unless it may be written. */
export function newConfigPath({ project, options }: Context): string {
  const path = join(project.root, "sandbox.toml");
  if (!lstat(path) || options.force || options.dryRun) return path;
  throw new Failure(`${path} exists already`, "Add --force to overwrite it.");
}

export const convert: Handler = async (options) => {
  const context = await openProject(options);
  const foreign = context.project.formats.filter((format) => format !== "sandbox");
  if (!foreign.length) {
    throw new UsageError(
      "this project has no files of Alcatraz, Alcatrazer or outrig to import",
      "`sandbox init` writes a new config.",
    );
  }
  const from = await chooseFormat(foreign, options.from) as typeof foreign[number];
  const { sources, flags } = await openConfig({ ...context, options: { ...options, from } });
  const problems = allProblems(sources, flags);
  if (problems.length) throw new ConfigError(problems);
  const text = `# Imported from the config of ${from}.\nschema-version = 1\n${
    importedToml(sources)
  }`;
  const path = newConfigPath(context);
  if (options.dryRun) return print(text.trimEnd());
  writeAtomic(path, text, 0o644);
  const files = sources.layers.filter(({ dialect }) => dialect && dialect !== "sandbox").map((
    { file },
  ) => file);
  progress(`Wrote ${path}, which is now read in place of ${files.join(", ")}.`);
  if (files.length > 1) {
    progress("It holds the values of all of them. Look for personal ones before you commit it.");
  }
};

export const schema: Handler = async () =>
  printJson((await import("../config/schema.ts")).jsonSchema());
