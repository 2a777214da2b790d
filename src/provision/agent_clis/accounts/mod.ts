/** Works out which account each agent would use on the host. Its key goes there, or nowhere. */

import { isSameJson } from "../../../../lib/json.ts";
import type { Account } from "../../../config/model.ts";
import type { ToolFacts } from "../../../config/tables/tools.ts";
import type { Host } from "../../../host/user.ts";
import { needsKey, type PlannedSecret } from "../../../network/keys/planned.ts";
import { readClaude } from "./claude.ts";
import { readCodex } from "./codex.ts";
import { Draft, Unfollowable } from "./draft.ts";
import { readVariables } from "./others.ts";

export interface Circumstances {
  host: Host;
  /** The folders whose files an agent could have written. */
  writable: readonly string[];
  /** The command that is about to be run. */
  argv: readonly string[];
  isDryRun?: boolean;
  /** The accounts of the sandbox that runs, and the secrets whose keys it holds. */
  before: Record<string, Account>;
  held: readonly PlannedSecret[];
}

async function readAccount(
  tool: ToolFacts & { name: string },
  { host, writable, argv, isDryRun, before }: Circumstances,
): Promise<Account> {
  const isRun = argv[0] === tool.name;
  const occasion = {
    args: isRun ? argv.slice(1) : [],
    isStarting: isRun && !isDryRun,
    before: before[tool.name],
  };
  const read = tool.name === "claude"
    ? readClaude
    : tool.name === "codex"
    ? readCodex
    : readVariables;
  const draft = new Draft(tool, host, writable, occasion);
  try {
    await read(draft);
    const [path] = draft.passedOver;
    if (!path) return draft.account;
    // Such a file never decides. But if it would send the work elsewhere, we must not go on without it.
    const believing = new Draft(tool, host, [], {
      ...occasion,
      isStarting: false,
      before: draft.account,
    });
    await read(believing);
    const [ours, theirs] = [draft, believing].map(({ account }) =>
      Object.values(account.secrets).map((it) => it.upstream)
    );
    if (ours!.every((it) => theirs!.includes(it))) return draft.account;
    throw new Unfollowable(
      `${path} names another provider, and an agent could have written that file. Keep it outside the project and its mounts.`,
    );
  } catch (error) {
    if (!(error instanceof Unfollowable)) throw error;
    return { ...draft.account, secrets: {}, variables: {}, settings: [], refusal: error.message };
  }
}

const destinations = ({ secrets }: Account): string[] =>
  Object.entries(secrets).map(([name, { upstream }]) => `${name} ${upstream}`);

/** Whether an agent that runs with one could go on with the other. */
export function continues(before: Account, now: Account): boolean {
  return before.folder === now.folder &&
    destinations(before).every((it) => destinations(now).includes(it));
}

/** Whether all that sets this terminal apart is that it lacks some keys' variables. */
function onlyLacksKeys(before: Account, now: Account): boolean {
  const isPlain = (value: string) => !value.startsWith("stand-in-for-");
  return !now.refusal && before.folder === now.folder && continues(now, before) &&
    !continues(before, now) && !Object.values(before.secrets).some(({ login }) => login) &&
    Object.entries(now.variables).every(([name, it]) =>
      !isPlain(it) || !/URL/.test(name) || before.variables[name] === it
    ) &&
    now.settings.every((it) => before.settings.some((other) => isSameJson(it, other)));
}

async function chooseAccount(
  tool: ToolFacts & { name: string },
  circumstances: Circumstances,
): Promise<Account> {
  const { argv, held } = circumstances;
  const [now, before] = [await readAccount(tool, circumstances), circumstances.before[tool.name]];
  const lacking = ({ secrets }: Account) =>
    Object.entries(secrets).filter(([name, it]) =>
      needsKey(it) && !it.command && !it.value &&
      !held.some((one) => one.name === name && one.upstream === it.upstream)
    );
  // An agent may be at work, so only running that very agent changes its account.
  if (before && held.length && !lacking(before).length) {
    const isOther = argv[0] !== tool.name &&
      !(continues(before, now) && isSameJson(before.settings, now.settings));
    if (isOther || onlyLacksKeys(before, now)) {
      const renewed = Object.entries(now.secrets).filter(([name, it]) =>
        before.secrets[name]?.upstream === it.upstream
      );
      return { ...before, secrets: { ...before.secrets, ...Object.fromEntries(renewed) } };
    }
  }
  const [[missing] = []] = lacking(now);
  const variable = missing?.slice(tool.name.length + 1);
  return missing
    ? {
      ...now,
      secrets: {},
      refusal: `its provider needs the variable ${variable}, which is not set.`,
    }
    : now;
}

export async function findAccounts(
  tools: readonly (ToolFacts & { name: string })[],
  circumstances: Circumstances,
): Promise<Record<string, Account>> {
  const entries = tools.map(async (it) => [it.name, await chooseAccount(it, circumstances)]);
  return Object.fromEntries(await Promise.all(entries));
}
