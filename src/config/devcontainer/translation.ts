/** What the parts of one translation share: the places, the `${…}` variables, and what it has to say. */

import { isWithin } from "../../../lib/files.ts";
import { basename, dirname, relative, resolve } from "node:path";
import { printableLine } from "../../../lib/text.ts";
import type { Host } from "../../host/user.ts";
import type { Project } from "../project/locate.ts";
import type { Problem } from "../problems/problem.ts";

/** A variable of this machine. Its value is never read here: the model gets its name, for trust to judge. */
export interface HostVariable {
  name: string;
  isSet: boolean;
  fallback?: string;
}

export type TextPart = string | HostVariable;

export const isText = (part: TextPart): part is string => typeof part === "string";

export const VARIABLE_NAME = /^[A-Za-z_]\w*$/;

/** As the specification has it, a variable that is not set is its default, or else nothing. */
export function withoutUnset(parts: readonly TextPart[]): TextPart[] {
  return parts.map((it) => isText(it) || it.isSet ? it : it.fallback ?? "")
    .filter((it) => it !== "");
}

const MAX_NOTICES = 100;

export class Translation {
  readonly notices = new Set<string>();
  readonly requests = new Set<string>();
  readonly problems: Problem[] = [];
  /** `${containerWorkspaceFolder}`, once it is known. */
  workspaceFolder?: string;
  /** What `${containerEnv:NAME}` stands for. */
  readonly containerEnv = new Map<string, TextPart[]>();

  constructor(readonly host: Host, readonly project: Project, readonly file: string) {}

  leaveOut(what: string, why: string): void {
    const line = printableLine(`${basename(this.file)}: left out ${what.slice(0, 200)}: ${why}.`);
    if (this.notices.size < MAX_NOTICES) this.notices.add(line);
  }

  refuse(key: string, message: string): void {
    this.problems.push({ file: this.file, key, message });
  }

  /** That path has the user's name in it, which a snapshot is not told. */
  showProjectPath(): void {
    this.requests.add("tell the sandbox the project's path on this machine");
  }

  /** `isOutside` is for text that stays on this machine, and so may name the project's path. */
  parts(text: string, isOutside = false): TextPart[] {
    return text.split(/(\$\{[^{}]*\})/).flatMap((piece, index) =>
      index % 2 ? this.#variable(piece, isOutside) ?? piece : piece
    ).filter((it) => it !== "");
  }

  #variable(piece: string, isOutside: boolean): TextPart | TextPart[] | undefined {
    const [kind, name = "", ...rest] = piece.slice(2, -1).split(":");
    const fallback = rest.length ? rest.join(":") : undefined;
    const { host: { env }, project: { root, key }, workspaceFolder } = this;
    switch (kind) {
      case "env":
      case "localEnv":
        if (!VARIABLE_NAME.test(name)) return fallback ?? "";
        return { name, fallback, isSet: Object.hasOwn(env, name) && !!env[name] };
      case "containerEnv":
        return this.containerEnv.get(name) ?? fallback ?? "";
      case "localWorkspaceFolder":
        if (!isOutside) this.showProjectPath();
        return root;
      case "localWorkspaceFolderBasename":
        return basename(root);
      case "containerWorkspaceFolder":
        return workspaceFolder;
      case "containerWorkspaceFolderBasename":
        return workspaceFolder && basename(workspaceFolder);
      case "devcontainerId":
        return key;
    }
  }

  /** For a value that cannot hold a variable of this machine. Nothing if it does. */
  literal(text: string, isOutside = false): string | undefined {
    const parts = withoutUnset(this.parts(text, isOutside));
    return parts.every(isText) ? parts.join("") : undefined;
  }

  /** The same for a value that cannot be left out. */
  required(key: string, text: string, isOutside = false): string {
    const value = this.literal(text, isOutside);
    if (value === undefined) {
      this.refuse(key, "cannot take a variable of this machine; write its value");
    }
    return value ?? text;
  }

  /** A path that is given from the file's own folder. */
  path(key: string, text: string): string {
    return resolve(dirname(this.file), this.required(key, text, true));
  }

  /** An absolute path as a config names it, so that `config import` writes one that others can use. */
  fromRoot(path: string): string {
    const { root } = this.project;
    return path === root ? "." : isWithin(path, root) ? `./${relative(root, path)}` : path;
  }
}
