/** In the supervisor: follows the keys that change by themselves, in a login, a file or a helper. */

import { harmless } from "../../../lib/errors.ts";
import { changedAt, ifReadable } from "../../../lib/files.ts";
import { parseRequestRule } from "../../config/schema/network_rules.ts";
import type { HiddenVariable, HiddenVariables } from "../../sandbox/hidden_variables.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { standIn } from "../../config/tables/names.ts";
import { isKey, type Secret } from "../gateway/protocol.ts";
import type { PlannedSecret } from "./planned.ts";
import type { Keys } from "./keys.ts";
import { type Login, LOGINS, readLogin, troubleWith } from "./login.ts";

/** Asking the Keychain starts a program, so a token that is still good is asked for less often. */
const KEYCHAIN_MS = 30_000;
/** For this long after a login is first seen to have expired, the agent is told to try again. */
const RENEWAL_MS = 90_000;

interface Reading {
  at: number;
  login?: Login;
  expiredAt?: number;
  variable?: HiddenVariable;
  stamp?: number;
}

export const changesByItself = ({ login, file, everyMs }: PlannedSecret): boolean =>
  !!(login || file || everyMs);

export class KeySources {
  readonly #readings = new Map<string, Reading>();

  constructor(readonly sandbox: Sandbox, readonly variables: HiddenVariables) {}

  #readingOf({ name, login, file, command }: PlannedSecret): Reading {
    const key = JSON.stringify(login ?? [name, file, command]);
    if (!this.#readings.has(key)) this.#readings.set(key, { at: Date.now() });
    return this.#readings.get(key)!;
  }

  async #runAgain(
    { name, command, upstream }: PlannedSecret,
    adopt: (keys: Keys, upstream: string) => void,
  ): Promise<void> {
    const { agentFolders, keyFromCommand } = await import("./key_command.ts");
    const { record, slot: { host } } = this.sandbox;
    const folders = agentFolders({ ...record, mounts: [] }, host);
    adopt({ [name]: await keyFromCommand(name, command!, host, folders) }, upstream!);
  }

  /** A helper may be slow, so nothing waits for it. Its key goes to `adopt`. */
  async refresh(
    secrets: readonly PlannedSecret[],
    adopt: (keys: Keys, upstream: string) => void,
  ): Promise<void> {
    for (const secret of secrets.filter(changesByItself)) {
      const { name, login: source, file, everyMs } = secret;
      const reading = this.#readingOf(secret);
      const age = Date.now() - reading.at;
      if (source) {
        const isLasting = !(reading.login?.expiresAt! < Date.now() + 600_000);
        if (source.keychain && reading.login && isLasting && age < KEYCHAIN_MS) continue;
        // The host may be writing it just now.
        const login = await readLogin(source).catch(() => reading.login);
        const expiredAt = login?.expiresAt! < Date.now()
          ? reading.expiredAt ?? Date.now()
          : undefined;
        Object.assign(reading, { login, expiredAt, at: Date.now() });
      } else if (file) {
        const stamp = ifReadable(() => changedAt(file));
        // The covers may have been made only after the first reading.
        if (stamp === reading.stamp && (reading.variable?.madeUp || age > 60_000)) continue;
        Object.assign(reading, { stamp, variable: await this.variables.read(file, name) });
      } else if (age > everyMs!) {
        reading.at = Date.now();
        this.#runAgain(secret, adopt).catch(harmless("the last key stays until the next try"));
      }
    }
  }

  #sourced(planned: PlannedSecret, keys: Keys): Partial<Secret> {
    const { name, login: source, file, needsNone } = planned;
    const { login, expiredAt = 0, variable } = changesByItself(planned)
      ? this.#readingOf(planned)
      : {} as Reading;
    if (source) {
      const text = troubleWith(source.tool, login);
      const status = Date.now() - expiredAt < RENEWAL_MS ? 503 : 401;
      const standIns = [LOGINS[source.tool]!.token];
      return {
        standIns,
        value: login?.token,
        isRenewed: true,
        refusal: text ? { status, text } : undefined,
      };
    }
    const value = file ? variable?.value : keys[name];
    if (value && isKey(value) || needsNone) {
      return { value, standIns: [...variable?.madeUp ? [variable.madeUp] : [], standIn(name)] };
    }
    const text = file
      ? `${name} is no longer in its file`
      : `${name} is not available; start the command again`;
    return { refusal: { status: 503, text } };
  }

  /** As the gateway is to have it. */
  secret(planned: PlannedSecret, keys: Keys): Secret | null {
    const { name, upstream, header, scheme } = planned;
    const [allow, except] = [planned.allow, planned.except].map((it) => it?.map(parseRequestRule));
    const fixed = { name, standIns: [standIn(name)], header, scheme, allow, except };
    return upstream ? { ...fixed, upstream, ...this.#sourced(planned, keys) } : null;
  }
}
