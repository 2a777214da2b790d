/** What the readers of npm's, Python's and cargo's settings share. */

import { Buffer } from "node:buffer";
import { ifReadable, leadsThrough, smallText } from "../../../lib/files.ts";
import type { Host } from "../../host/user.ts";

export interface Credential {
  /** What goes before the value in the Authorization header. */
  scheme: string;
  /** Absent if it is in a variable that this terminal lacks. */
  value?: string;
}

export interface Registry {
  /** With no password. Its path is the folder in which downloads lie. */
  url: URL;
  credential?: Credential;
  /** What a project that uses it has in its manifest. Absent for one that takes the public one's place. */
  sign?: string;
  /** Most who are logged in to a public registry need that only to publish. */
  isPublic?: boolean;
}

export interface Ecosystem {
  name: string;
  registries: Registry[];
  /** The settings for the sandbox, by their paths from HOME. */
  files: Record<string, string>;
  /** The files by which a project is known to use it. */
  manifests: string[];
  /** Patterns for more paths of a registry's host that are downloads. */
  elsewhere: string[];
  /** Those, from a registry's folder, that are about the account. */
  except: string[];
}

export class OwnSettings {
  constructor(readonly host: Host, readonly writable: readonly string[]) {}

  /** Empty for a file that an agent could have written: a project never says where a token goes. */
  text(path: string | undefined): string {
    return path?.startsWith("/") && !leadsThrough(path, this.writable) &&
        ifReadable(() => smallText(path)) || "";
  }

  get configHome(): string {
    return this.host.env.XDG_CONFIG_HOME || `${this.host.home}/.config`;
  }
}

export const basic = (user: string, password: string): Credential => ({
  scheme: "Basic",
  value: Buffer.from(`${user}:${password}`).toString("base64"),
});

/** Nothing unless it is an HTTP URL. */
export function splitLogin(text: unknown): Pick<Registry, "url" | "credential"> | undefined {
  const url = URL.parse(`${text}`);
  if (!url || !/^https?:$/.test(url.protocol)) return undefined;
  const [user, password] = [url.username, url.password].map((it) => unescape(it));
  Object.assign(url, { username: "", password: "", search: "", hash: "" });
  return { url, credential: user || password ? basic(user!, password!) : undefined };
}

/** By "section.key". An indented line goes on with the value before it. */
export function parseIni(text: string, separator = /=/): Map<string, string> {
  const entries = new Map<string, string>();
  let [section, last] = ["", ""];
  for (
    const line of text.replace(/^\ufeff/, "").split(/\r?\n/).filter((it) =>
      !/^\s*([#;]|$)/.test(it)
    )
  ) {
    const [heading, cut] = [/^\s*\[(.*)\]\s*$/.exec(line), line.search(separator)];
    if (heading) [section, last] = [`${heading[1]}.`, ""];
    else if (section && last && /^\s/.test(line) && !/^\s*[\w-]+\s*=/.test(line)) {
      entries.set(last, `${entries.get(last)}\n${line.trim()}`);
    } else if (cut > 0) {
      last = section + line.slice(0, cut).trim();
      entries.set(last, line.slice(cut + 1).trim().replace(/^(["'])(.*)\1$/, "$2"));
    }
  }
  return entries;
}
