/** `workspaceMount`, `workspaceFolder` and `mounts`. */

import { isWithin, lstat } from "../../../lib/files.ts";
import { basename, dirname, join, relative, resolve } from "node:path";
import { hostPath, objection } from "../resolve/mounts.ts";
import type { Settings } from "../schema/sandbox.ts";
import { literalPath } from "../schema/variables.ts";
import type { Document, Metadata } from "./document.ts";
import { isText, type Translation, withoutUnset } from "./translation.ts";

export interface AskedMount {
  type: string;
  source?: string;
  target: string;
  readonly?: boolean;
}

/** The value of docker's `--mount`, which is a line of CSV. */
export function parseMount(text: string): AskedMount {
  const fields = new Map(
    [...text.matchAll(/"((?:[^"]|"")*)"|[^,]+/g)].map(([plain, quoted]) => {
      const [key = "", ...value] = (quoted?.replaceAll('""', '"') ?? plain).split("=");
      return [key.trim().toLowerCase(), value.join("=")];
    }),
  );
  const any = (...keys: string[]) =>
    keys.map((key) => fields.get(key)).find((it) => it !== undefined);
  return {
    type: any("type") ?? "volume",
    source: any("source", "src"),
    target: any("target", "destination", "dst") ?? "",
    readonly: !/^(false|0)$/i.test(any("readonly", "ro") ?? "false"),
  };
}

/** As a config writes it, so that a variable of this machine in it stays one. */
function sourcePath(translation: Translation, text: string): string {
  const parts = withoutUnset(translation.parts(text, true));
  if (parts.every(isText)) {
    return literalPath(translation.fromRoot(resolve(translation.project.root, parts.join(""))));
  }
  return parts.map((it) => isText(it) ? literalPath(it) : `\${${it.name}}`).join("");
}

/** Where the project goes. It also settles `${containerWorkspaceFolder}`. */
export function translateWorkspace(
  translation: Translation,
  { workspaceMount, workspaceFolder }: Document,
  mount: AskedMount | undefined = workspaceMount === undefined
    ? undefined
    : parseMount(workspaceMount),
): { workspace: { path: string; source?: string }; workdir?: string } {
  const { root } = translation.project;
  const usual = `/workspaces/${basename(root)}`;
  const folder = workspaceFolder &&
    resolve("/", translation.required("workspaceFolder", workspaceFolder));
  translation.workspaceFolder = folder;
  let workspace: { path: string; source?: string } = { path: usual };
  if (mount?.type === "bind" && mount.source) {
    const target = translation.required("workspaceMount", mount.target);
    const source = sourcePath(translation, mount.source);
    const real = hostPath(translation, source);
    workspace = isWithin(root, real)
      ? { path: join(target, relative(real, root)) }
      : { path: target, source };
    if (real !== root && isWithin(root, real)) {
      if (real !== dirname(root)) translation.showProjectPath();
      translation.leaveOut(
        `the rest of ${real}`,
        `only the project is mounted, at ${workspace.path}`,
      );
    }
  } else if (mount) {
    workspace = { path: folder && folder !== "/" ? folder : usual };
    if (mount.target) {
      translation.leaveOut("workspaceMount", `the project itself is mounted, at ${workspace.path}`);
    }
  }
  translation.workspaceFolder ||= workspace.path;
  const workdir = translation.workspaceFolder;
  return { workspace, workdir: [workspace.path, "/"].includes(workdir) ? undefined : workdir };
}

export function askedMounts(entries: readonly Metadata[]): AskedMount[] {
  return entries.flatMap(({ mounts = [] }) => mounts)
    .map((it) => typeof it === "string" ? parseMount(it) : it);
}

/** Why a bind is left out, if it is. Whether the user wants it is for trust to ask. */
function bindObjection(translation: Translation, source: string): string | undefined {
  const real = hostPath(translation, source);
  const reason = objection(translation.host, real)?.replace(/;.*/, "");
  if (reason) return `it ${reason}`;
  // A folder would be made in its place, which is no good where ~/.gitconfig is meant.
  if (!lstat(real)) return `${source} does not exist`;
}

/** A volume's name is dropped, or a stranger could name one that holds another project's data. */
export function translateMounts(
  translation: Translation,
  asked: readonly AskedMount[],
  { workspace, home }: { workspace: string; home?: string },
): Pick<Settings, "mounts" | "volumes"> {
  const byTarget = new Map<string, AskedMount>();
  for (const mount of asked) {
    const target = translation.literal(mount.target);
    if (!target?.startsWith("/")) {
      translation.leaveOut(`the mount at "${mount.target}"`, "that is not a fixed, absolute path");
    } else byTarget.set(resolve(target), mount);
  }
  const mounts: NonNullable<Settings["mounts"]> = [];
  const volumes: string[] = [];
  for (const [target, { type, source = "", readonly = false }] of byTarget) {
    const leaveOut = (why: string) => translation.leaveOut(`the mount at ${target}`, why);
    const path = sourcePath(translation, source);
    const reason = type === "bind" &&
      (source ? bindObjection(translation, path) : "it has no source");
    if (reason) leaveOut(reason);
    else if (/\/\.git(\/|$)/i.test(target) && isWithin(target, workspace)) {
      leaveOut("the sandbox has a git folder of its own");
    } else if (target === workspace) leaveOut("the project is there");
    else if (/^\/($|(proc|sys)(\/|$)|dev$)/.test(target)) leaveOut("that place is the kernel's");
    else if (type === "bind") mounts.push({ source: path, target, readonly, exclude: [] });
    else if (type !== "volume") leaveOut(`there are no mounts of the type ${type}`);
    // HOME is a volume already.
    else if (
      !home || !isWithin(target, home) || isWithin(target, workspace)
    ) {
      volumes.push(target);
    }
  }
  return {
    mounts: mounts.length ? mounts : undefined,
    volumes: volumes.length ? volumes : undefined,
  };
}
