/**
 * Decides whether Compose may be run on a project's files. Compose reads whatever they name, wherever
 * it is, so a file that could name anything needs approval first.
 */

import { describeError } from "../../../lib/errors.ts";
import { ifReadable, isWithin, lstat, realPath, smallText, stat } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { dirname, join, resolve } from "node:path";
import { readConfigText } from "../read/reader.ts";
import type { Translation } from "./translation.ts";

/**
 * The keys that make Compose read a file, and each way in which YAML can spell a key without its
 * letters: an escape, a broken line, a tag, or another encoding. A false alarm costs one approval.
 */
const MAY_READ = /env_file|label_file|include|extends|\\[xuU\r\n\x85\u2028\u2029]|![!<]|%TAG|\0/i;

const MAX_NAMED = 200;

export interface ComposeInput {
  /** Compose gets copies of these texts, since the files may have changed by then. */
  files: { path: string; text: string }[];
  /** Whether the `.env` beside the first is to be read. */
  hasDotEnv: boolean;
  /** Variables of this machine that they use with no default. Compose gets a mark for each. */
  variables: string[];
  /** Changes with all of that, and with the files that they seem to name. */
  hash: string;
  /** What must be approved before Compose is run. */
  request?: string;
}

/** The project's files that any word of `files` leads to, and so on, each with its text. */
function namedFiles(root: string, files: ComposeInput["files"]): [string, string][] {
  const found = new Map(files.map(({ path, text }) => [path, text]));
  const top = dirname(files[0]!.path);
  for (const [path, text] of found) {
    if (!MAY_READ.test(text)) continue;
    const words = [...new Set(text.match(/[^\s"',:[\]{}\0]+/g))].slice(0, 5000);
    for (
      const named of words.flatMap((word) => [resolve(top, word), resolve(dirname(path), word)])
    ) {
      if (
        found.size >= MAX_NAMED || found.has(named) || !ifReadable(() => stat(named))?.isFile
      ) continue;
      const real = realPath(named);
      found.set(named, isWithin(real, root) ? smallText(real) : `at ${real}`);
    }
  }
  return [...found].map(([path, text]) => [path.replace(root, ""), text]);
}

function usedVariables(translation: Translation, text: string): string[] {
  const { env } = translation.host;
  const uses = [
    ...text.replaceAll("$$", "").matchAll(/\$(?:\{([A-Za-z_]\w*)(:?-)?|([A-Za-z_]\w*))/g),
  ]
    .map(([, braced, fallback, bare]) => ({ name: braced ?? bare!, fallback }))
    .filter(({ name }) => Object.hasOwn(env, name) && env[name]);
  const defaulted = uses.filter(({ fallback }) => fallback).map(({ name }) => name);
  for (const name of defaulted) {
    translation.leaveOut(`your variable ${name}`, "Compose uses its default, or the value in .env");
  }
  // The rest would steer Compose itself.
  return [...new Set(uses.map(({ name }) => name))]
    .filter((name) => !defaulted.includes(name) && !/^(COMPOSE_|DOCKER_|LD_|DYLD_|GO)/.test(name));
}

/** Nothing if one cannot be read. */
export async function readComposeFiles(
  translation: Translation,
  named: readonly string[],
): Promise<ComposeInput | undefined> {
  const { root } = translation.project;
  const files: ComposeInput["files"] = [];
  for (const path of named.map((it) => translation.path("dockerComposeFile", it))) {
    try {
      if (!isWithin(realPath(path), root)) throw new Error("is outside the project; move it in");
      if (!stat(path)) throw new Error("does not exist");
      files.push({ path, text: readConfigText(path) });
    } catch (error) {
      return void translation.refuse("dockerComposeFile", `${path} ${describeError(error)}`);
    }
  }
  if (!files[0]) return void translation.refuse("dockerComposeFile", "must name a file");
  const texts = files.map(({ text }) => text).join("\n");
  const dotEnv = join(dirname(files[0].path), ".env");
  const mayRead = MAY_READ.test(texts);
  // It is where a project keeps its secrets, and may be one of the files that are hidden.
  const hasDotEnv = !!lstat(dotEnv);
  const seen = namedFiles(root, files);
  const real = realPath(dotEnv);
  const hash = await sha256(
    JSON.stringify([seen, hasDotEnv && (isWithin(real, root) ? smallText(real) : real)]),
  );
  const read = [
    ...hasDotEnv ? [real] : [],
    ...mayRead
      ? [
        `any file that env_file, extends or include names in ${
          files.map(({ path }) => path).join(" or ")
        }`,
      ]
      : [],
  ];
  return {
    files,
    hasDotEnv,
    variables: usedVariables(translation, texts).sort(),
    hash,
    request: read.length
      ? `let Docker Compose read ${read.join(" and ")}, and pass on the values (content ${
        hash.slice(0, 32)
      })`
      : undefined,
  };
}
