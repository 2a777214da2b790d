/** What the agent can read that the user may believe to be hidden. */

import { toByteString } from "../../../lib/bytes.ts";
import { describeError, harmless } from "../../../lib/errors.ts";
import { isWithin, lstat, smallText, walk } from "../../../lib/files.ts";
import { basename, join, relative } from "node:path";
import { isSameJson } from "../../../lib/json.ts";
import { which } from "../../../lib/process.ts";
import { warn } from "../../../lib/report.ts";
import { readStored, type StoredFormat, writeStored } from "../../../lib/stored.ts";
import type { Config } from "../../config/model.ts";
import { PROJECT_FILES } from "../../config/tables/names.ts";
import { type ObjectScan, SCAN, scanObjects } from "./excluded_objects.ts";
import { findMountedRepositories } from "../../git/mounted_repositories.ts";
import type { AskedBind } from "../../sandbox/record.ts";
import { holdsPackages } from "../paths/run_names.ts";
import { openInert } from "../../git/inert.ts";
import { hasSecretName, holdsCredential, holdsSecret } from "../../host/likely_secrets.ts";
import { Filter } from "../paths/filter.ts";
import { leftOut, suspected } from "../paths/snapshot_lists.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import { type MirrorRecord, MIRRORS } from "../copy/slices.ts";
import { untold } from "../../sandbox/notices.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import * as v from "valibot";

const MAX_ENTRIES = 50_000;
const MAX_SECRETS = 200;
/** With more files than this, the line that hides them goes by their names and not their paths. */
const MAX_PATHS = 12;

/** Paths from the top of the workspace. No cover hides them, since git has them too. */
async function committedSecrets({ workspace, files, envFile, reveal }: Config): Promise<string[]> {
  const { source, exclude, mode } = workspace;
  const filter = new Filter({ exclude, covered: [] });
  const isLeftOut = leftOut(source, exclude, envFile ? [...files, envFile] : files);
  const isHidden = (path: string, isFolder: boolean) =>
    mode === "live" ? filter.excludes(path, isFolder) : !isFolder && isLeftOut(toByteString(path));
  const isSuspected = suspected(reveal);
  const staysOut = (path: string) =>
    mode !== "live" && isSuspected(toByteString(path)) &&
    holdsCredential(smallText(join(source, path)));
  const found: string[] = [];
  let opened = 0;
  walk(source, MAX_ENTRIES, ({ name, isFile, isDirectory }, folder) => {
    const pathOf = () => relative(source, join(folder, name));
    if (isDirectory) return name !== ".git" && !holdsPackages(name) && !isHidden(pathOf(), true);
    if (!isFile || !hasSecretName(name) || isHidden(pathOf(), false)) return;
    if (opened++ < MAX_SECRETS && holdsSecret(name, join(folder, name))) found.push(pathOf());
  });
  if (found.every(staysOut)) return [];
  const committed = await openInert(source).then(({ git }) => git.files("HEAD")).catch(
    harmless("without a repository, nothing is committed"),
  );
  return found.filter((path) => committed?.has(toByteString(path)) && !staysOut(path)).sort();
}

function secretsNotice({ files, project, workspace }: Config, paths: readonly string[]): string {
  const names = paths.length > MAX_PATHS ? [...new Set(paths.map((it) => basename(it)))] : paths;
  const patterns = names.map((name) => name.replace(/[\\*?[\]{}]|^[#!~$ ]| $/g, "\\$&"));
  const list = [...workspace.exclude, ...patterns].map((it) => JSON.stringify(it)).join(", ");
  const has = (name: string) => files.includes(join(project, name));
  const [[own], [alcatraz]] = [PROJECT_FILES.sandbox, PROJECT_FILES.alcatraz];
  const isForeign = !has(own) && files.some((file) => isWithin(file, project));
  const [where, key] = !isForeign
    ? [own, "workspace.exclude"]
    : has(alcatraz)
    ? [alcatraz, "workdir_exclude"]
    : [`the ${own} that \`sandbox config import\` gives`, "workspace.exclude"];
  const [looks, them] = paths.length > 1
    ? ["look like secrets", "them"]
    : ["looks like a secret", "it"];
  const found = `${some(paths)} ${looks}, and the agent can read ${them}`;
  if (workspace.mode === "live") return `${found}, because git tracks ${them}.`;
  return `${found}. To hide ${them}, run ` +
    `\`sandbox down\` and put this in ${where}:\n  ${key} = [${list}]`;
}

/** For each filtered copy, by its source, what the repository that is mounted into it holds. */
type Scans = Record<string, Record<string, ObjectScan>>;

async function scanMirrors(
  mirrors: readonly MirrorRecord[],
  asked: readonly AskedBind[],
  before: Scans = {},
): Promise<Scans> {
  const scans: Scans = {};
  const places = mirrors.length ? findMountedRepositories(asked) : [];
  for (const { target, source, exclude } of mirrors) {
    const showsGit = exclude.length > 0 &&
      places.some(({ mount, gitDir }) => mount.target === target && lstat(join(gitDir, "HEAD")));
    if (showsGit && which("git")) {
      scans[source] = await scanObjects(source, exclude, before[source]);
    }
  }
  return scans;
}

interface InGit {
  /** Absolute paths. */
  readable: string[];
  tracked: string[];
  /** Sources whose history was not searched. */
  unsearched: string[];
}

function summary(scans: Scans): InGit {
  const each = (pick: (scan: ObjectScan) => string[]) =>
    [
      ...new Set(
        Object.entries(scans).flatMap(([source, repositories]) =>
          Object.values(repositories).flatMap(pick).map((path) => join(source, path))
        ),
      ),
    ].sort();
  return {
    readable: each(({ objects }) => objects.map(([, path]) => path)),
    tracked: each(({ tracked }) => tracked),
    unsearched: each(({ isPartial }) => isPartial ? ["."] : []),
  };
}

const REMEDY = 'Use --snapshot, or add ".git" to the excludes.';

function gitNotices(project: string, { readable, tracked, unsearched }: InGit): string[] {
  const notice = (paths: string[], text: string) =>
    paths.length ? [`${some(paths.map((it) => fromFolder(project, it)))}: ${text} ${REMEDY}`] : [];
  return [
    ...notice(
      tracked,
      "excluded, but tracked, so the agent can read it through git.",
    ),
    ...notice(
      readable.filter((path) => !tracked.includes(path)),
      "excluded, but once committed, stashed or staged, so the agent can read it through git.",
    ),
    ...notice(
      unsearched,
      "git's history could not be searched for excluded files, and may hold some.",
    ),
  ];
}

const unsearchable = (error: unknown): string =>
  `could not search git's objects for excluded files: ${describeError(error)}`;

/** For a sandbox that is about to be created. */
export async function exposureNotices(
  config: Config,
  mirrors: readonly MirrorRecord[],
  asked: readonly AskedBind[],
): Promise<string[]> {
  const [secrets, inGit] = await Promise.all([
    committedSecrets(config),
    scanMirrors(mirrors, asked)
      .then(
        (scans) => gitNotices(config.project, summary(scans)),
        (error) => [unsearchable(error)],
      ),
  ]);
  return [...secrets.length ? [secretsNotice(config, secrets)] : [], ...inGit];
}

const STORED = v.object({
  createdAt: v.string(),
  scans: v.record(
    v.string(),
    v.record(
      v.string(),
      SCAN,
    ),
  ),
});

const FORMAT: StoredFormat<v.InferOutput<typeof STORED>> = {
  version: 1,
  shape: STORED,
  remedy: "Delete it. Git's objects are then searched anew.",
};

async function rescan(sandbox: Sandbox): Promise<{ now: Scans; keep(): void }> {
  const { slot, record: { createdAt, askedBinds } } = sandbox;
  const file = slot.path("excluded-in-git.json");
  const stored = readStored(file, FORMAT);
  // Another container may have had other excludes.
  const before = stored?.createdAt === createdAt ? stored.scans : {};
  const now = await scanMirrors(sandbox.read(MIRRORS), askedBinds, before);
  const keep = () =>
    !isSameJson(now, before) &&
    writeStored(file, FORMAT, { createdAt, scans: now });
  return { now, keep };
}

/** The excluded files that can be read through git, and the folders for which that is not known. */
export async function excludedInGit(sandbox: Sandbox): Promise<InGit> {
  return summary((await rescan(sandbox)).now);
}

/** Names each excluded file once, when it has come to be in git's objects. */
export async function mentionExposed(sandbox: Sandbox): Promise<void> {
  try {
    const { now, keep } = await rescan(sandbox);
    const { tracked, readable, unsearched } = summary(now);
    const fresh = (paths: string[]) => untold(sandbox.slot, paths, (path) => `in git: ${path}`);
    const news = {
      tracked: fresh(tracked),
      readable: fresh(readable),
      unsearched: fresh(unsearched),
    };
    gitNotices(sandbox.record.project, news).forEach(warn);
    keep();
  } catch (error) {
    warn(unsearchable(error));
  }
}
