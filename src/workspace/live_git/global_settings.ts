/** Gives git inside the safe part of the user's global settings, for every repository there. */

import { toByteString } from "../../../lib/bytes.ts";
import { describeError } from "../../../lib/errors.ts";
import { changedAt, isWithin, realPath, route, smallText } from "../../../lib/files.ts";
import { Git } from "../../../lib/git.ts";
import { join } from "node:path";
import { which } from "../../../lib/process.ts";
import { warn } from "../../../lib/report.ts";
import { isLocal, lastValue, readSettings, type Setting } from "../../git/config.ts";
import { MADE_INSIDE, repositoryOf } from "../../git/layout.ts";
import { configText, safeValues } from "./exchange/safe_settings.ts";
import { editFolder, type FileEdit } from "./exchange/file_edits.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { inside } from "../../inside/runner.ts";
import { withLinesFor } from "./exchange/secrets.ts";
import { secretsIn } from "./protected_paths.ts";
import { GIT_SETTINGS, SETTINGS_FOLDER as FOLDER } from "./slices.ts";
import { gitIdentity } from "./authors.ts";

const TIMEOUT_MS = 10_000;

/** As they are in the workspace, since an include may depend on the repository. */
async function globalSettings(folder: string): Promise<Setting[]> {
  if (!which("git")) return [];
  const settings = await readSettings(new Git(folder, [], {}, TIMEOUT_MS))
    // The project's own config may be broken, or belong to someone else.
    .catch(() => readSettings(new Git("/", [], { GIT_DIR: "/dev/null" }, TIMEOUT_MS)));
  return settings.filter((it) => !isLocal(it));
}

export async function giveGitSettings(sandbox: Sandbox): Promise<void> {
  const { record: { account, askedBinds, workspace }, slot: { host } } = sandbox;
  const usual = join(host.env.XDG_CONFIG_HOME || join(host.home, ".config"), "git");
  const settings = await globalSettings(workspace.source);
  const fileOf = (key: string, name: string) =>
    lastValue(settings, key)?.replace(/^~(?=\/)/, () => host.home) ??
      join(usual, name);
  const files = Object.entries({
    "core.excludesfile": "ignore",
    "core.attributesfile": "attributes",
  })
    .map(([key, name]) => ({ key, name, path: fileOf(key, name) }));
  const sources = [
    join(host.home, ".gitconfig"),
    join(usual, "config"),
    ...settings.flatMap(({ file }) => file ?? []),
    ...files.map(({ path }) => path).filter((path) => path.startsWith("/")),
  ];
  const gitSettings = Object.fromEntries(sources.map((path) => [path, changedAt(realPath(path))]));

  const folder = join(account.home, FOLDER);
  // A link among the agent's files could be made to lead to any file of the user's.
  const isSteered = (path: string) =>
    route(path).links.some((link) =>
      askedBinds.some((it) => !it.readonly && isWithin(link, it.source))
    );
  const values = safeValues(settings)
    .set("init.templatedir", [join(folder, "template")])
    .set("init.defaultrefformat", ["files"])
    // A share, or the folders above a mount, may show as root's. All in here is the agent's own.
    .set("safe.directory", ["*"]);
  // With no name in any file, git makes one of the account's and the machine's.
  const made = !(values.has("user.name") && values.has("user.email")) &&
    await gitIdentity("/", "COMMITTER", { EMAIL: "" });
  if (made) ["user.name", "user.email"].forEach((key, at) => values.getOrInsert(key, [made[at]!]));
  const texts = files.filter(({ path }) => path.startsWith("/") && !isSteered(path));
  for (const { key, name } of texts) values.set(key, [join(folder, name)]);
  for (const { key, path } of files.filter(({ path }) => !path.startsWith("/"))) {
    values.set(key, [path]);
  }
  // A user who mounts something there has made their own arrangement.
  const isFree = (path: string) => !sandbox.isInMount(path);
  const write = (
    name: string,
    text: string,
  ): FileEdit => ["write", `${FOLDER}/${name}`, toByteString(text)];
  // For a first `git add -A`, which comes before the repository has a git folder of the sandbox's own.
  const untracked = repositoryOf(workspace.source) ? [] : secretsIn(sandbox, workspace.source);
  const edits: FileEdit[] = [
    ["folder", `${FOLDER}/template/hooks`],
    write(`template/${MADE_INSIDE}`, ""),
    ["write", `${FOLDER}/template/info/exclude`, withLinesFor(untracked, undefined) ?? ""],
    write("config", configText(values)),
    ...texts.map(({ name, path }) => write(name, smallText(path))),
  ];
  if (isFree(join(account.home, ".gitconfig"))) {
    edits.push(["include", ".gitconfig", `${FOLDER}/config`]);
  }
  if (isFree(folder)) {
    await editFolder(inside(sandbox), account.home, edits)
      .catch((error) => warn(`git inside lacks your settings: ${describeError(error)}`));
  }
  sandbox.write(GIT_SETTINGS, gitSettings);
}
