/** Guesses at a project from the names of its files. */

import { ifReadable, list, lstat } from "../../../lib/files.ts";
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

const SECRET =
  /^(\.env(\..+)?|.+\.env|\.(netrc|npmrc|pypirc|pgpass)|id_(rsa|ecdsa|ed25519)|.+\.(pem|key|p12|pfx|jks|keystore|tfstate|tfvars)|(credentials|secrets?|service-account.*)\.(json|ya?ml|toml)|\.?secrets|\.aws|\.ssh)$/i;
const SAMPLE = /\.(example|sample|template|dist)$/i;
const NOT_OURS = /^(\.git|node_modules|vendor|target|\.?venv|__pycache__)$/;
const MAX_VISITS = 20_000;
const MAX_FOUND = 50;

/** gitignore patterns for the files that look as if they held secrets. Nearest the top first. */
export function findSecrets(root: string): string[] {
  const found: string[] = [];
  const folders = [""];
  let visits = 0;
  for (const folder of folders) {
    // What we cannot read, the agent cannot either.
    const entries = ifReadable(() => [...Deno.readDirSync(join(root, folder))]) ?? [];
    for (const { name, isDirectory } of entries.sort((a, b) => a.name < b.name ? -1 : 1)) {
      if (++visits > MAX_VISITS || found.length >= MAX_FOUND) return found;
      const path = `${folder}${name}${isDirectory ? "/" : ""}`;
      if (SECRET.test(name) && !SAMPLE.test(name)) {
        found.push(
          path.replace(/[\\*?[{},;|"'` ]|^[!#~$^\s]/g, "\\$&").replace(/[\p{Cc}\p{Cf}]/gu, "?"),
        );
      } else if (isDirectory && !NOT_OURS.test(name)) folders.push(path);
    }
  }
  return found;
}
