/** Decides whether the user's key signs something, and logs it. */

import { Sandbox } from "../../sandbox/sandbox.ts";
import { lastValue, type Setting } from "../../git/config.ts";
import { agentFolders } from "../../network/keys/key_command.ts";
import { resolve } from "node:path";
import { AgentFolders } from "../../host/agent_folders.ts";
import { lines, printableLine } from "../../../lib/text.ts";
import { isWithin } from "../../../lib/files.ts";
import { type Bytes, toText } from "../../../lib/bytes.ts";
import { GIT_SIGN } from "./slices.ts";
import { personOf, splitCommit, valuesOf } from "../../git/commits.ts";
import { appendLog } from "../../../lib/log.ts";
import { describeError, Failure } from "../../../lib/errors.ts";
import { Git } from "../../../lib/git.ts";
import { signPayload } from "../../git/signer.ts";

export const SIGNING_LOG = "signing.log";

const PERSON = "[^<>\\n\\0]+ <[^<>\\n\\0]*> \\d{1,12} [+-]\\d{4}";
const OID = "(?:[\\da-f]{40}|[\\da-f]{64})";
const COMMIT = new RegExp(
  `^tree ${OID}\\n(parent ${OID}\\n)*author ${PERSON}\\ncommitter ${PERSON}\\n(encoding [\\w-]+\\n)?\\n[^\\0]*$`,
);

export interface Signer {
  sandbox: Sandbox;
  git: Git;
  /** Only those that no agent can have written. */
  settings: readonly Setting[];
  /** More names that are the user's, as "NAME <ADDRESS>". */
  names?: readonly string[];
}

/** An included file may lie in the project. */
export function usersSettings(
  all: readonly Setting[],
  writable: AgentFolders,
  common?: string,
): Setting[] {
  return all.filter(({ file }) =>
    !file || !!common && isWithin(resolve(file), common) || !writable.has(file)
  );
}

export function writableBy({ record, slot: { host } }: Sandbox): AgentFolders {
  return new AgentFolders(agentFolders({ ...record, mounts: [] }, host), host.home);
}

/** Why it is not signed, if it is not. The host must have its parents. */
export async function objectionTo(
  payload: Bytes,
  { git, settings, names = [] }: Omit<Signer, "sandbox">,
): Promise<string | undefined> {
  if (!COMMIT.test(payload)) return "it is not a plain commit; a tag is never signed";
  const { headers } = splitCommit(payload);
  const [[author], [committer], parents] = ["author", "committer", "parent"].map((it) =>
    valuesOf(headers, it)
  ) as [Bytes[], Bytes[], Bytes[]];
  const value = (role: string, key: string) =>
    lastValue(settings, `${role}.${key}`) ?? lastValue(settings, `user.${key}`);
  const own = [
    ...names,
    ...["author", "committer"].map((it) => `${value(it, "name")} <${value(it, "email")}>`),
  ];
  if (!own.includes(personOf(committer!))) return "its committer is not the user";
  const history = ["--branches", "--tags", "--remotes", "--ignore-missing", "HEAD"];
  if (!own.includes(personOf(author!))) {
    // A rebase keeps the authors of the commits that it copies.
    const form = [
      "--format=%an <%ae> %ad",
      "--date=raw",
      "--fixed-strings",
      `--author=${personOf(author!)}`,
    ];
    if (!lines(await git.line(["log", ...form, ...history, "--"])).includes(toText(author!))) {
      return "its author is neither the user nor that of a commit that they have";
    }
  }
  const rootsOf = async (...tips: string[]) =>
    lines(await git.line(["rev-list", "--max-parents=0", ...tips, "--"]));
  const roots = await rootsOf(...history);
  const theirs = await Promise.all(parents.map((it) => rootsOf(it).catch(() => [])));
  const isRelated = theirs.length > 0 &&
    theirs.every((some) => some.some((it) => roots.includes(it)));
  return isRelated || !roots.length && !parents.length
    ? undefined
    : "it is not on this repository's history";
}

/** Logs what comes of it. With `isOurs`, we have made the commit ourselves. */
export async function signCommit(signer: Signer, payload: Bytes, isOurs = false): Promise<Bytes> {
  const { sandbox, sandbox: { slot }, settings } = signer;
  const { headers, message } = splitCommit(payload);
  const what = printableLine(
    toText(
      `${headers.filter((it) => /^(tree|parent) /.test(it)).join(" ").slice(0, 300)}: ${
        message.split("\n")[0]!.slice(0, 200)
      }`,
    ),
  );
  try {
    const variables = sandbox.read(GIT_SIGN);
    const objection = !variables
      ? "git.sign is off"
      : !isOurs && await objectionTo(payload, signer);
    if (objection) throw new Failure(`it was not signed, since ${objection}`);
    const env = { ...slot.host.env, ...variables };
    const signature = await signPayload({ settings, env, writable: writableBy(sandbox) }, payload);
    appendLog(slot.path(SIGNING_LOG), `signed ${what}`);
    return signature;
  } catch (error) {
    appendLog(slot.path(SIGNING_LOG), `refused ${what} (${printableLine(describeError(error))})`);
    throw error;
  }
}
