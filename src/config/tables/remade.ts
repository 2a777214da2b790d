/** What an install, a build or a cache makes, and can make again. It is known by its name. */

export const REMADE: readonly string[] = `
  node_modules bower_components .pnpm-store .npm .turbo .next .nuxt .svelte-kit .parcel-cache .vite
  .angular .nyc_output node-compile-cache v8-compile-cache-* tsx-*[0-9] jest_* *.tsbuildinfo .eslintcache
  .venv venv site-packages __pycache__ *.pyc *.egg-info .tox .nox .mypy_cache .ruff_cache
  .pytest_cache pytest-of-* .gradle hsperfdata_* go-build[0-9]* .terraform .zig-cache .dart_tool
  .cache target dist build _build cmake-build-*`.trim().split(/\s+/);

const ANY = new RegExp(
  `(^|/)(${REMADE.join("|").replaceAll(".", "\\.").replaceAll("*", "[^/]*")})(/|$)`,
);

/** Whether a relative path is such a thing, or lies in one. */
export const isRemade = (path: string): boolean => ANY.test(path);

/** The names in `REMADE` that are files'. All others are folders'. */
export const REMADE_FILE = /(\.pyc|\.tsbuildinfo|^\.eslintcache)$/;

/** The names in `REMADE` that people also give to folders of their own work. */
export const MAY_BE_SOURCE = /^(target|dist|_?build|venv|jest_.*|tsx-.*)$/s;

/** A tool leaves one of these in a folder that it has made. */
export const MAKERS_MARKS: readonly string[] = ["CACHEDIR.TAG", "pyvenv.cfg", "CMakeCache.txt"];

/** By a manifest's name: the folder beside it that its packages are installed in. */
export const INSTALLED: ReadonlyMap<string, string> = new Map([
  ["package.json", "node_modules"],
  ["pyproject.toml", ".venv"],
  ["requirements.txt", ".venv"],
]);

/** As excludes, these keep nothing from the agent: they give it packages of its own. */
export const INSTALLED_PATTERNS: readonly string[] = [...new Set(INSTALLED.values())].map((it) =>
  `${it}/`
);
