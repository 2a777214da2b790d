/** Follows the host's logins, whose tokens the gateway puts in place of their stand-ins. */

import type { LoginSource } from "../../config/model.ts";
import type { Secret } from "../gateway/protocol.ts";
import { type Login, LOGINS, readLogin, troubleWith } from "./login.ts";

/** Asking the Keychain starts a program, so a token that is still good is asked for less often. */
const KEYCHAIN_MS = 30_000;

export class Logins {
  readonly #read = new Map<string, { login?: Login; at: number }>();

  async refresh(secrets: readonly { login?: LoginSource }[]): Promise<void> {
    for (const source of secrets.flatMap(({ login }) => login ?? [])) {
      const key = JSON.stringify(source);
      const { login, at = 0 } = this.#read.get(key) ?? {};
      if (source.keychain && !troubleWith(source.tool, login) && Date.now() - at < KEYCHAIN_MS) {
        continue;
      }
      const read = await readLogin(source).catch(() => login); // The host may be writing it just now.
      this.#read.set(key, { login: read, at: Date.now() });
    }
  }

  secret(name: string, upstream: string, source: LoginSource): Secret {
    const { login } = this.#read.get(JSON.stringify(source)) ?? {};
    const { token: standIn, paths } = LOGINS[source.tool]!;
    const refusal = troubleWith(source.tool, login);
    return { name, upstream, standIn, value: login?.token ?? standIn, paths, refusal };
  }
}
