/**
 * devcontainer.json, as one layer. It, the Compose files and the image's label are all a stranger's:
 * they only ever become settings of ours, which our schema checks and trust judges.
 */

import { describeError } from "../../../lib/errors.ts";
import { realPath } from "../../../lib/files.ts";
import { join } from "node:path";
import type { Host } from "../../host/user.ts";
import { type ImageFacts, type LoginShell, readImageFacts } from "../read/image_facts.ts";
import type { Layer, Translated } from "../read/layers.ts";
import type { Project } from "../project/locate.ts";
import { readConfigText, Reader } from "../read/reader.ts";
import type { Settings } from "../schema/sandbox.ts";
import { readComposeFiles } from "./compose_files.ts";
import type { ComposeServices } from "./compose_program.ts";
import type { Document, Metadata } from "./document.ts";
import { chooseFile } from "./files.ts";
import { toSettings } from "./settings.ts";
import { Translation } from "./translation.ts";

interface Reading {
  container?: string;
  withoutImage?: boolean;
  isApproved(request: string): boolean;
}

async function readDocument({ file }: Translation, reader: Reader): Promise<Document> {
  const text = readConfigText(file);
  const parse = async () => (await import("./document.ts")).parseDocument({ file, text });
  return (await reader.parsed("file", text, parse)).settings;
}

async function readLabel(
  translation: Translation,
  reader: Reader,
  image?: ImageFacts,
): Promise<Metadata[]> {
  const text = image?.labels["devcontainer.metadata"];
  if (!text) return [];
  const { settings: entries } = await reader.parsed("label", text, async () => ({
    settings: (await import("./document.ts")).parseLabel(text),
    problems: [],
  }));
  if (entries.includes(null)) {
    translation.leaveOut("a part of the image's devcontainer.metadata label", "it is malformed");
  }
  return entries.filter((it) => it !== null);
}

/** Nothing if there is a problem, or Compose may not be run yet. */
async function readCompose(
  translation: Translation,
  reader: Reader,
  { dockerComposeFile = [], service }: Document,
  { isApproved }: Reading,
): Promise<ComposeServices | undefined> {
  if (!service) return void translation.refuse("service", "is missing; name the one to work in");
  const input = await readComposeFiles(translation, dockerComposeFile);
  if (input?.request) translation.requests.add(input.request);
  if (!input || input.request && !isApproved(input.request)) return undefined;
  const { settings: all } = await reader.parsed(
    "compose",
    JSON.stringify([translation.project.root, input.hash, input.variables]),
    async () => (await import("./compose_program.ts")).runCompose(translation.host, input),
  );
  if (Object.hasOwn(all, service)) return all;
  if (reader.problems.length) return undefined;
  translation.refuse("service", `must be one of Compose's: ${Object.keys(all).join(", ")}`);
}

async function checked({ file }: Translation, reader: Reader, draft: Settings): Promise<Settings> {
  const text = JSON.stringify(draft);
  const { settings } = await reader.parsed<Settings>("settings", text, async () => {
    const [{ conform }, { schema }] = [
      await import("../read/validate.ts"),
      await import("../schema/sandbox.ts"),
    ];
    return conform({ file }, JSON.parse(text), schema);
  });
  return settings;
}

export async function translate(
  host: Host,
  project: Project,
  reading: Reading,
): Promise<Translated> {
  const { path, name } = chooseFile(project.root, reading.container);
  const key = `${project.key}-devcontainer${name ? `-${name}` : ""}`;
  const translation = new Translation(host, project, join(project.root, path));
  const reader = new Reader(host.cacheDir, key);
  const image = reading.withoutImage ? undefined : readImageFacts(host, key);
  const hasProblems = () => reader.problems.length + translation.problems.length > 0;
  let settings: Settings | undefined;
  let login: LoginShell | undefined;
  try {
    const file = await readDocument(translation, reader);
    const usesCompose = !hasProblems() && !!file.dockerComposeFile;
    const compose = usesCompose ? await readCompose(translation, reader, file, reading) : undefined;
    if (!hasProblems() && (compose || !usesCompose)) {
      const label = await readLabel(translation, reader, image);
      const translated = toSettings(translation, { file, compose, image, label });
      login = translated.login;
      if (!hasProblems()) settings = await checked(translation, reader, translated.draft);
    }
  } catch (error) {
    reader.problems.push({
      file: translation.file,
      message: describeError(error).replace("\n", ". "),
    });
  }
  reader.save();
  const file = realPath(translation.file);
  const layer: Layer = {
    file,
    dialect: "devcontainer",
    own: false,
    trail: [{ path: translation.file, file }],
    settings: {
      ...settings,
      ...name && name === reading.container && { containers: { [name]: {} } },
    },
    requests: [...translation.requests],
    notices: [...translation.notices],
  };
  return {
    layers: [layer],
    problems: [...reader.problems, ...translation.problems],
    isPartial: !settings,
    image: { key, facts: image, login },
  };
}
