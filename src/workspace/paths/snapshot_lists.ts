/** The lists of paths that a snapshot treats apart: those left out, and those that wait. */

import ignore from "ignore";
import { isWithin } from "../../../lib/files.ts";
import { type Bytes, toText } from "../../../lib/bytes.ts";
import { foldedPath } from "../../../lib/git.ts";
import { relative } from "node:path";
import { CONFIG_PATTERNS, PROJECT_FILES } from "../../config/tables/names.ts";
import { classifier, type Classify } from "./classify.ts";
import { isAboveToolFile } from "./run_names.ts";
import { secretNameOf } from "../../host/likely_secrets.ts";

export type PathTest = (path: Bytes) => boolean;

const [RECIPE] = PROJECT_FILES.alcatrazer;

function matcher(patterns: readonly string[]): (path: string) => boolean {
  const rules = ignore({ ignorecase: false, allowRelativePaths: true }).add(patterns);
  return (path) => rules.ignores(path);
}

function inRepository(root: string, paths: readonly string[]): string[] {
  return paths.filter((path) => path !== root && isWithin(path, root)).map((path) =>
    relative(root, path)
  );
}

/** `secret` lists files by their whole paths. No `!` pattern brings them, or the fixed ones, back. */
export function leftOut(
  root: string,
  excludes: readonly string[],
  secret: readonly string[],
): PathTest {
  const isFixed = matcher([".env", ...CONFIG_PATTERNS]);
  // Matching is what a large snapshot spends its time on, so a quick look comes first.
  const tests = [
    (path: string) => /\.env|\.toml|\.agents|\.alcatrazer/.test(path) && isFixed(path),
    ...excludes.length ? [matcher(excludes)] : [],
  ];
  // Alcatrazer's recipe is meant for the agent to read, and names no tool.
  const files = new Set(
    inRepository(root, secret).filter((path) => path !== RECIPE),
  );
  return (bytes) => {
    const path = toText(bytes);
    return files.has(path) || tests.some((test) => test(path));
  };
}

/** Tests and samples are committed with keys that are meant to be read, and fail without them. */
const FOR_TESTS =
  /(^|[/._-])(tests?|testing|testdata|specs?|e2e|fixtures?|mocks?|examples?|demo|dev|development|ci)([/._-]|$)/i;

/** The committed files that are left out if they hold a credential. */
export function suspected(reveal: readonly string[] = []): PathTest {
  const isRevealed = matcher(reveal);
  return (path) => !!secretNameOf(`/${path}`) && !FOR_TESTS.test(path) && !isRevealed(toText(path));
}

export function needsReview(
  root: string,
  configured: readonly string[],
  active: readonly string[],
): PathTest {
  return runByHost(root, classifier({ reviewPaths: configured }), active);
}

/**
 * For the paths in a commit, each of which may be a link. Case is ignored, as the host's filesystem
 * may. `active` lists more by their whole paths.
 */
export function runByHost(root: string, classify: Classify, active: readonly string[]): PathTest {
  const isListed = (path: string) => ["host-run", "config"].includes(classify(path));
  const named = inRepository(root, active).map((path) => `/${foldedPath(path)}`);
  const hasRootHooks = active.includes(root);
  return (bytes) => {
    const path = toText(bytes);
    const plain = foldedPath(path);
    const folded = `/${plain}`;
    if (isAboveToolFile(plain) || plain !== path.toLowerCase() && isListed(plain)) return true;
    // A file named HEAD can make its folder a bare repository, whose config git obeys there.
    return isListed(path) || /(^|\/)HEAD$/.test(path) || hasRootHooks && !path.includes("/") ||
      named.some((it) => isWithin(folded, it) || isWithin(it, folded));
  };
}
