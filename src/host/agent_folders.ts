/** The host's folders that an agent can write, for keeping them away from a program that the host runs. */

import { leadsThrough } from "../../lib/files.ts";

export class AgentFolders {
  constructor(readonly folders: readonly string[], readonly home: string) {}

  has(path: string): boolean {
    return leadsThrough(path, this.folders);
  }

  /** Whether a text names a path that leads there, whole or in a list, a flag or a shell line. */
  isNamedIn(text: string): boolean {
    const plain = text.replace(/(~|\$HOME|\$\{HOME\}|%d)["']?(?=\/)/g, () => this.home);
    const words = [
      plain,
      ...plain.split(/[:=]/),
      ...plain.split(/[\s:=,;'"`<>|&()]/).flatMap((it) => [it, it.replace(/^-\w+/, "")]),
    ];
    // A folder's name may hold what ends a word.
    const isSpelledOut = (folder: string) =>
      plain.split(folder).some((rest, at, parts) =>
        at > 0 && /(^|\W|(^|\s)-\w+)$/.test(parts[at - 1]!) && /^($|[\s/"':;,])/.test(rest)
      );
    // For a program that runs in /, that is where a relative path starts.
    return this.folders.some(isSpelledOut) ||
      words.some((word) => word.includes("/") && this.has(`/${word}`));
  }

  /** direnv and virtualenv leave PATH, PYTHONPATH and their kin pointing into the project. */
  keepOut(env: Record<string, string | undefined>): Record<string, string> {
    const kept = Object.entries(env).filter(([, it]) => it !== undefined && !this.isNamedIn(it));
    const path = (env.PATH ?? "").split(":").filter((it) => it.startsWith("/") && !this.has(it));
    // An empty PATH would stand for the current folder.
    return { ...Object.fromEntries(kept), PATH: path.join(":") || "/usr/bin:/bin" };
  }
}
