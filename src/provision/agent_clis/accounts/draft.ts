/** What each agent's reader works with: the user's own files, and the account that it builds up. */

import { ifReadable, leadsThrough, stat } from "../../../../lib/files.ts";
import type { Account, BrokeredSecret, Tool } from "../../../config/model.ts";
import { folderOnHost } from "../../../config/tables/tool_places.ts";
import type { Host } from "../../../host/user.ts";
import { isKey } from "../../../network/gateway/protocol.ts";
import { standIn } from "../../../config/tables/names.ts";
import { parseEnvFile } from "../../../sandbox/variables.ts";
import { mayHoldSecret } from "../may_hold_secret.ts";
import { MAX_SETTINGS_BYTES, parseSettings, type Table } from "../settings.ts";

export type Environment = Record<string, string | undefined>;

/** The agent's choice of account cannot be followed. The message says why, and what would work. */
export class Unfollowable extends Error {}

export const tableOf = (value: unknown): Table =>
  typeof value === "object" && value !== null && !Array.isArray(value) ? value as Table : {};

export const textOf = (value: unknown): string | undefined =>
  typeof value === "string" && value.trim() || undefined;

export interface Occasion {
  /** The agent's arguments, if it is the command that is run. */
  args: readonly string[];
  /** Whether it is really about to start. */
  isStarting: boolean;
  /** The account that the sandbox has for it. */
  before?: Account;
}

export class Draft {
  readonly account: Account;
  /** The files that were not read, because an agent could have written them. */
  readonly passedOver: string[] = [];

  /** `writable` are the folders whose files an agent could have written. */
  constructor(
    readonly tool: Pick<Tool, "name" | "folder" | "providers" | "passed">,
    readonly host: Host,
    readonly writable: readonly string[],
    readonly occasion: Occasion,
  ) {
    this.account = { folder: folderOnHost(tool, host), secrets: {}, variables: {}, settings: [] };
  }

  get args(): readonly string[] {
    return this.occasion.args;
  }

  text(path: string): string | undefined {
    const info = ifReadable(() => stat(path));
    if (!info?.isFile) return undefined;
    if (leadsThrough(path, this.writable)) {
      this.passedOver.push(path);
      return undefined;
    }
    return info.size > MAX_SETTINGS_BYTES ? "?" : ifReadable(() => Deno.readTextFileSync(path));
  }

  #parsed<T>(path: string, parse: (text: string) => T | undefined): T {
    const data = parse(this.text(path) ?? "");
    if (data) return data;
    throw new Unfollowable(`${path} cannot be read, so the account is not known. Mend that file.`);
  }

  table(path: string): Table {
    return this.#parsed(path, (text) => parseSettings(path, text.replace(/^\ufeff/, "")));
  }

  envFile(path: string): Environment {
    return this.#parsed(path, (text) => {
      try {
        return parseEnvFile(text);
      } catch {
        return undefined;
      }
    });
  }

  /** Checks a URL from the user's settings. */
  upstream(url: string, source: string): string {
    const parsed = URL.parse(url);
    if (
      parsed && /^https?:$/.test(parsed.protocol) && !parsed.username && !parsed.password &&
      !parsed.search
    ) {
      return url;
    }
    throw new Unfollowable(
      `${source} must be an http:// or https:// URL, with no password or query in it.`,
    );
  }

  /** Gives the stand-in. The name is the tool's own, since another may send the same variable elsewhere. */
  broker(label: string, secret: BrokeredSecret, value?: string): string {
    const name = `${this.tool.name}_${label}`.toUpperCase().replace(/\W/g, "_");
    return this.#add(name, secret, value);
  }

  #add(name: string, secret: BrokeredSecret, value?: string): string {
    if (value && !isKey(value)) throw new Unfollowable(`${name} must be plain ASCII on one line.`);
    this.account.secrets[name] = { ...secret, isFound: true, ...value && { value: () => value } };
    return standIn(name);
  }

  /** A key that the agent takes from `variable`. If the shell alone decides, all commands inside get it. */
  key(variable: string, value: string, upstream: string, baseUrl?: string): void {
    const { env } = this.host;
    const provider = this.tool.providers.find(({ keys }) => keys.includes(variable));
    const named = provider && env[provider.baseUrl];
    const isShells = env[variable]?.trim() === value && (baseUrl ?? "") === (named ?? "") &&
      !!provider;
    const exported = named ? { [provider.baseUrl]: upstream } : undefined;
    this.account.variables[variable] = isShells
      ? this.#add(variable, { upstream, exported }, value)
      : this.broker(variable, { upstream }, value);
  }

  /** A header's value as the sandbox may have it. */
  header(name: string, value: string, upstream: string): string {
    const isSecret = mayHoldSecret({ [name]: value }) ||
      /cookie|secret|token|key|auth|sign/i.test(name);
    return isSecret ? this.broker(`header_${name}`, { upstream, header: name }, value) : value;
  }

  /** The plain variables that go with the account, such as the model. */
  pass(env: Environment): void {
    const wanted = new RegExp(`^(${this.tool.passed?.join("|").replaceAll("*", "\\w*")})$`);
    for (const [name, value] of Object.entries(env)) {
      if (value && wanted.test(name) && (/MODEL/.test(name) || !mayHoldSecret(value))) {
        this.account.variables[name] = value;
      }
    }
  }

  set(path: string[], value: unknown): void {
    if (value !== undefined) this.account.settings.push({ path, value });
  }
}
