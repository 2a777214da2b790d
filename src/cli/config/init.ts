import { Failure, UsageError } from "../../../lib/errors.ts";
import { lstat, writeAtomic } from "../../../lib/files.ts";
import { dirname, join } from "node:path";
import { print, progress } from "../../../lib/report.ts";
import { type Answers, starterToml } from "../../config/starter/template.ts";
import { detectLanguages } from "../../config/starter/detect.ts";
import { osPackages } from "../../config/schema/fields.ts";
import { findFiles } from "../../config/devcontainer/files.ts";
import { hasLegacyAlcatrazer } from "../../config/read/layers.ts";
import { jsonSchema } from "../../config/schema/sandbox.ts";
import { assumeRole } from "../../host/permissions.ts";
import { askText, canAsk, choose, confirm } from "../../../lib/ask.ts";
import { importConfig, newConfigPath } from "./commands.ts";
import { openProject } from "../invocation/context.ts";
import type { Handler, Options } from "../invocation/options.ts";

const words = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean);

async function askForImage(defaults: Answers): Promise<Answers> {
  const answers = { ...defaults };
  const found = defaults.languages.map(({ name, version }) => `${name} ${version}`).join(", ");
  const images = [
    ["host", "This machine's own programs (no download)"],
    ["recipe", `An image built for the project${found && `, with ${found}`}`],
  ] as const;
  answers.image = await choose(
    "What should the agent have to work with?",
    defaults.image === "host" ? images : images.toReversed(),
  );
  if (answers.image === "recipe") {
    const check = (text: string) =>
      osPackages.safeParse(words(text)).success ? undefined : "Give Debian package names.";
    answers.packages = words(await askText("Any more apt packages?", "", check));
  }
  return answers;
}

function askForMode(usual: Answers["mode"]): Promise<Answers["mode"]> {
  const modes = [
    ["live", "On your own files"],
    ["snapshot", "On a snapshot: only its commits come back (safer)"],
  ] as const;
  return choose("Where should it work?", usual === "live" ? modes : modes.toReversed());
}

/** In the project, so that the link to it works for everyone who has the file. */
const SCHEMA = ".sandbox/sandbox.schema.json";

function installSchema(root: string): void {
  const path = join(root, SCHEMA);
  const folder = dirname(path);
  if (lstat(folder)?.isDirectory === false) {
    throw new Failure(`${folder} is a link or a file, so nothing was written`, "Move it away.");
  }
  Deno.mkdirSync(folder, { recursive: true });
  writeAtomic(path, `${JSON.stringify(jsonSchema(), null, 2)}\n`, 0o644);
}

/** Whether the user wants the project's devcontainer.json converted. `--yes` never picks it. */
async function takesDevcontainer(root: string, { yes, from }: Options): Promise<boolean> {
  if (from === "devcontainer") return true;
  const [found] = findFiles(root);
  if (!found) return false;
  if (!yes) return await confirm(`Start from ${found.path}?`, true);
  progress(`${found.path} is not used. \`sandbox init --from devcontainer\` starts from it.`);
  return false;
}

export const init: Handler = async (options) => {
  const context = await openProject(options);
  const { host, project: { root, formats } } = context;
  const path = newConfigPath(context);
  const isLegacy = hasLegacyAlcatrazer(root);
  const working = formats.filter((format) => format !== "alcatrazer" || !isLegacy);
  if (working.length && !working.includes("sandbox") && !options.force) {
    throw new UsageError(
      `this project has ${
        working[0]
      }'s config, which works as it is and which a new sandbox.toml would hide`,
      "`sandbox config import` converts it. Add --force to start afresh.",
    );
  }
  if (!options.yes && !canAsk()) {
    throw new UsageError("there is no terminal to ask on", "Add --yes to take the defaults.");
  }

  const isImported = await takesDevcontainer(root, options);
  if (!isImported) assumeRole("offline");

  const isRepository = !!lstat(join(root, ".git"));
  const defaults: Answers = {
    image: host.os === "linux" ? "host" : "recipe",
    languages: detectLanguages(root),
    packages: [],
    mode: options.snapshot || isLegacy ? "snapshot" : "live",
  };
  const withImage = options.yes || isImported ? defaults : await askForImage(defaults);
  const mode = options.yes || !isRepository ? defaults.mode : await askForMode(defaults.mode);
  if (isImported) {
    return await importConfig({ ...context, options: { ...options, from: "devcontainer" } }, {
      workspace: { mode },
    });
  }
  const text = starterToml({ ...withImage, mode }, `./${SCHEMA}`);
  if (options.dryRun) return print(text.trimEnd());
  installSchema(root);
  writeAtomic(path, text, 0o644);
  progress(`Wrote ${path}, and ${SCHEMA} for editors. \`sandbox shell\` takes you in.`);
};
