/** Guesses at a project from the names of its files. */

import { list, lstat } from "../../../lib/files.ts";
import { matchesName } from "../../../lib/glob.ts";
import { join } from "node:path";
import { LANGUAGE_NAMES, type LanguageName, LANGUAGES } from "../tables/languages.ts";

export interface Detected {
  name: LanguageName;
  version: string;
  manager: string;
}

/** Files that pin a version, and where in them it stands. */
const PINS: Record<LanguageName, Record<string, RegExp>> = {
  python: {
    ".python-version": /^(\d[\d.]*)/,
    "pyproject.toml": /requires-python\s*=\s*"[^\d"]*(\d+\.\d+)/,
  },
  node: {
    ".nvmrc": /^v?(\d[\d.]*)/,
    ".node-version": /^v?(\d[\d.]*)/,
    "package.json": /"node"\s*:\s*"[^\d"]*(\d+)/,
  },
  rust: { "rust-toolchain.toml": /channel\s*=\s*"(\d[\d.]*)"/ },
  go: { "go.mod": /^go (\d+\.\d+)/m },
  dotnet: { "global.json": /"version"\s*:\s*"(\d[\d.]*)/ },
  java: { ".java-version": /^(\d[\d.]*)/ },
};

const MANAGER_FILES: Record<string, string> = {
  uv: "uv.lock",
  poetry: "poetry.lock",
  pipenv: "Pipfile",
  pnpm: "pnpm-lock.yaml",
  yarn: "yarn.lock",
  gradle: "build.gradle*",
};

export function detectLanguages(root: string): Detected[] {
  const names = list(root);
  const has = (pattern = "") => names.some((name) => matchesName(pattern, name));
  const read = (file: string) => {
    const info = lstat(join(root, file));
    return info?.isFile && info.size < 1024 * 1024 ? Deno.readTextFileSync(join(root, file)) : "";
  };
  return LANGUAGE_NAMES.filter((name) => LANGUAGES[name].markers.some((it) => has(it))).map(
    (name) => {
      const { managers, suggestedVersion } = LANGUAGES[name];
      const [pinned] = Object.entries(PINS[name]).flatMap(([file, pattern]) =>
        pattern.exec(read(file))?.[1] ?? []
      );
      const manager = managers.find((it) => has(MANAGER_FILES[it])) ?? managers[0];
      return { name, version: pinned?.slice(0, 20) ?? suggestedVersion, manager };
    },
  );
}
