/** The user's git settings that the sandbox gets. The list is of what is safe: no credential, no program. */

import { type Bytes, toByteString } from "../../../../lib/bytes.ts";
import { lstat, realPath } from "../../../../lib/files.ts";
import { join } from "node:path";
import {
  type ConfigValues,
  isLocal,
  lastValue,
  type Setting,
  withoutCredentials,
} from "../../../git/config.ts";
import type { HostRepository } from "../../../git/host_repository.ts";
import type { GivenSettings } from "./baseline.ts";
import type { FileEdit } from "./file_edits.ts";
import type { Pair } from "./pair.ts";
import { WARNING_FILTER, withLinesFor } from "./secrets.ts";
import { isSameJson } from "../../../../lib/json.ts";
import { shortName } from "./merge.ts";
import { SIGNING_PROGRAM } from "../../signing/slices.ts";
import { holdsKey } from "../../../provision/agent_clis/may_hold_secret.ts";
import { shellCall } from "../../../../lib/shell_text.ts";
import { hooksOf } from "./hooks.ts";
import { some } from "../../../../lib/wording.ts";

const IDENTITY = /^(user|author|committer)\.(name|email)$/;

const HABITS = new Set(
  `core.autocrlf core.eol core.safecrlf core.ignorecase core.filemode core.symlinks init.defaultbranch
  pull.rebase pull.ff push.default push.autosetupremote merge.conflictstyle merge.ff rebase.autosquash
  rebase.autostash fetch.prune lfs.fetchinclude lfs.fetchexclude`.split(/\s+/),
);

/** The program stays out. If it is required, git inside then refuses the file and does not store it raw. */
const REQUIRED = /^filter\..+\.required$/s;

const OF_REPOSITORY =
  /^(remote\..+\.(url|pushurl|fetch|promisor|partialclonefilter|tagopt)|remote\.pushdefault|submodule\.(.+\.)?(url|active|branch)|lfs\.url|core\.sparsecheckout(cone)?)$/s;

/** Newer versions of git take hooks from the config too. */
const NAMED_HOOK = /^hook\..+\.(command|event|enabled)$/s;

/** These count only where they name something in the project. */
const PATHS = /^core\.(excludesfile|attributesfile)$/;

/** Of `settings`, those that may cross. `more` lets further keys through. */
export function safeValues(
  settings: readonly Setting[],
  more: (setting: Setting) => boolean = () => false,
): ConfigValues {
  const values: ConfigValues = new Map();
  for (const setting of settings) {
    const { key, value } = setting;
    if (!IDENTITY.test(key) && !HABITS.has(key) && !REQUIRED.test(key) && !more(setting)) continue;
    const shown = key.endsWith("url")
      ? withoutCredentials(value)
      : NAMED_HOOK.test(key) && holdsKey(value)
      ? `echo "sandbox: a hook of the user's may hold a secret, so it cannot run here" >&2; false`
      : value;
    const isList = /\.(fetch|url|pushurl|active|event)$/.test(key);
    values.set(key, [...isList && values.get(key) || [], shown]);
  }
  const lfs = settings.filter(({ key }) => key.startsWith("filter.lfs."));
  if (lfs.length) {
    const skip = lfs.some(({ value }) => value.includes("--skip")) ? " --skip" : "";
    values.set("filter.lfs.clean", ["git-lfs clean -- %f"]);
    values.set("filter.lfs.smudge", [`git-lfs smudge${skip} -- %f`]);
    values.set("filter.lfs.process", [`git-lfs filter-process${skip}`]);
    values.set("filter.lfs.required", ["true"]);
  }
  return values;
}

export function configText(values: ConfigValues): string {
  const quoted = (text: string) => `"${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
  return [...values].flatMap(([key, list]) => {
    const [, section, middle, name] = /^([^.]+)(?:\.(.*))?\.([^.]+)$/s.exec(key)!;
    const header = middle === undefined ? section : `${section} ${quoted(middle)}`;
    return list.map((value) => `[${header}]\n\t${name} = ${quoted(value)}\n`);
  }).join("");
}

/** Never by way of a link, which may be the agent's. */
function plainFile(path: string): Bytes | undefined {
  const isPlain = lstat(path)?.isFile && realPath(path) === path;
  return isPlain ? toByteString(Deno.readFileSync(path)) : undefined;
}

/** Git runs this at each command that reads the index, and when it fails looks at the files itself. */
function conflictNotice(refs: readonly Bytes[]): ConfigValues {
  const line =
    `sandbox: you and the user have both changed ${
      some(refs.map(shortName))
    }, so your commits there do not reach them. ` +
    `\`git for-each-ref refs/sandbox\` names their tip. Rebase on it, or merge it.`;
  const command = `${shellCall("printf", "%s\\n", line)} >&2; false`;
  return new Map(
    refs.length ? [["core.fsmonitor", [command]], ["core.fsmonitorhookversion", ["2"]]] : [],
  );
}

export function givenBy(
  host: HostRepository,
  pair: Pair,
  conflicts: readonly Bytes[] = [],
): GivenSettings {
  if (pair.linked) {
    const gitdir = toByteString(`${join(pair.inner.worktree, ".git")}\n`);
    return {
      config: Object.fromEntries(conflictNotice(conflicts)),
      files: { commondir: "../..\n", gitdir },
    };
  }
  const { prefix, lender, seesOtherOwners, routes, secrets } = pair;
  const { settings, repository: { gitDir, common } } = host;
  const own = settings.filter((it) =>
    isLocal(it) || IDENTITY.test(it.key) || NAMED_HOOK.test(it.key)
  );
  const config = safeValues(
    own,
    ({ key, value }) =>
      NAMED_HOOK.test(key) || OF_REPOSITORY.test(key) ||
      PATHS.test(key) && !/^[/~%]|\.\./.test(value),
  );
  routes?.(settings).forEach((values, key) => config.set(key, values));
  conflictNotice(conflicts).forEach((values, key) => config.set(key, values));
  const hooks = hooksOf(host, pair);
  if (hooks.path) config.set("core.hookspath", [hooks.path]);
  if (pair.sign) config.set("commit.gpgsign", ["true"]).set("gpg.program", [SIGNING_PROGRAM]);
  const promisor = lastValue(own, "extensions.partialclone");
  if (promisor) config.set(`remote.${promisor}.promisor`, ["true"]);
  if (seesOtherOwners) config.set("core.checkstat", ["minimal"]);
  let sparse = host.isSparse ? plainFile(join(gitDir, "info/sparse-checkout")) : undefined;
  if (prefix) {
    // The rest of the repository is not there, and git must know not to look for it.
    const folder = toByteString(`/${prefix.replace(/[\\*?[]/g, "\\$&")}/`);
    const within = sparse?.split("\n").filter((it) => it.replace(/^!/, "").startsWith(folder));
    sparse = `${within?.join("\n") || folder}\n`;
    config.set("core.sparsecheckout", ["true"]).set("core.sparsecheckoutcone", ["false"]);
  }
  if (secrets.length) config.set(WARNING_FILTER.key, [WARNING_FILTER.command]);
  const users = (name: string) => plainFile(join(common, name));
  return {
    config: Object.fromEntries(config),
    hooks: hooks.files,
    files: {
      "shallow": users("shallow"),
      "info/exclude": withLinesFor(secrets, users("info/exclude")),
      "info/attributes": withLinesFor(secrets, users("info/attributes"), WARNING_FILTER.attribute),
      "info/sparse-checkout": sparse,
      "objects/info/alternates": lender && `${lender}/objects\n`,
    },
  };
}

/** The edits of the sandbox's git folder that apply what has changed. The agent's own settings stay. */
export function settingEdits(before: GivenSettings | undefined, now: GivenSettings): FileEdit[] {
  const changed = <T>(old: Record<string, T> = {}, fresh: Record<string, T>) =>
    Object.keys({ ...old, ...fresh }).filter((key) => !isSameJson(old[key], fresh[key]));
  return [
    ...changed(before?.config, now.config).flatMap((key): FileEdit[] => [
      ["unset", toByteString(key)],
      ...(now.config[key] ?? []).map((
        it,
      ): FileEdit => ["add", toByteString(key), toByteString(it)]),
    ]),
    ...changed(before?.files, now.files).map((name): FileEdit =>
      now.files[name] === undefined ? ["remove", name] : ["write", name, now.files[name]]
    ),
    ...changed(before?.hooks, now.hooks ?? {}).flatMap((name): FileEdit[] => {
      const [path, hook] = [`hooks/${name}`, now.hooks?.[name]];
      return [["remove", path], ...hook ? [[hook[0], path, hook[1]] as FileEdit] : []];
    }),
  ];
}
