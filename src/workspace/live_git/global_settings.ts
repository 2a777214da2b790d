/** Gives git inside the safe part of the user's global settings, for every repository there. */

import { fromByteString, toByteString } from "../../../lib/bytes.ts";
import { describeError } from "../../../lib/errors.ts";
import { changedAt, isWithin, realPath, route, smallText } from "../../../lib/files.ts";
import { Git } from "../../../lib/git.ts";
import { join } from "node:path";
import { which } from "../../../lib/process.ts";
import { warn } from "../../../lib/report.ts";
import { readSettings, type Setting } from "../../git/config.ts";
import { MADE_INSIDE } from "./exchange/adoption.ts";
import { configText, safeValues, writing } from "../../git/safe_settings.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { inside } from "../../inside/runner.ts";
import { GIT_SETTINGS } from "./slices.ts";

const FOLDER = ".git-from-host";
const TIMEOUT_MS = 10_000;

/** The agent's own settings come after the include, and so win. */
const INCLUDE = `if ! grep -qs ${FOLDER} .gitconfig; then
  { printf '[include]\\n\\tpath = ${FOLDER}/config\\n'; cat .gitconfig 2>/dev/null || :; } >.gitconfig.new
  mv .gitconfig.new .gitconfig
fi`;

/** As they are in the workspace, since an include may depend on the repository. */
async function globalSettings(folder: string): Promise<Setting[]> {
  if (!which("git")) return [];
  const settings = await readSettings(new Git(folder, [], {}, TIMEOUT_MS))
    .catch(() => readSettings(new Git("/", [], { GIT_DIR: "/dev/null" }, TIMEOUT_MS)));
  return settings.filter(({ scope }) => scope !== "local" && scope !== "worktree");
}

export async function giveGitSettings(sandbox: Sandbox): Promise<void> {
  const { record: { account, askedBinds, workspace }, slot: { host } } = sandbox;
  const usual = join(host.env.XDG_CONFIG_HOME || join(host.home, ".config"), "git");
  const settings = await globalSettings(workspace.source);
  const fileOf = (key: string, name: string) =>
    settings.findLast((it) => it.key === key)?.value.replace(/^~(?=\/)/, () => host.home) ??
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
  const texts = files.filter(({ path }) => path.startsWith("/") && !isSteered(path));
  for (const { key, name } of texts) values.set(key, [join(folder, name)]);
  for (const { key, path } of files.filter(({ path }) => !path.startsWith("/"))) {
    values.set(key, [path]);
  }
  // A user who mounts something there has made their own arrangement.
  const isFree = (path: string) => !sandbox.isInMount(path);
  const script = [
    `mkdir -p ${FOLDER}/template/hooks ${FOLDER}/template/info; : >${FOLDER}/template/${MADE_INSIDE}`,
    writing(`${FOLDER}/config`, toByteString(configText(values))),
    ...texts.map(({ name, path }) => writing(`${FOLDER}/${name}`, toByteString(smallText(path)))),
    isFree(join(account.home, ".gitconfig")) ? INCLUDE : "",
  ].join("\n");
  if (isFree(folder)) {
    await inside(sandbox).run('set -e; cd "$1"; eval "$(cat)"', [account.home], {
      input: fromByteString(script),
    }).catch((error) => warn(`git inside lacks your settings: ${describeError(error)}`));
  }
  sandbox.write(GIT_SETTINGS, gitSettings);
}
