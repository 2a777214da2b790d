/** Resolves the workspace and the mounts. A source is judged by where it leads, not by its name. */

import { describeError } from "../../../lib/errors.ts";
import { ifReadable, isWithin, realPath, stat } from "../../../lib/files.ts";
import { basename, resolve } from "node:path";
import { type Host, ownFolderUnder } from "../../host/user.ts";
import type { Findings } from "./findings.ts";
import type { Layer, Sources } from "../read/layers.ts";
import { type Part, partsOf } from "./merge.ts";
import type { Config, Mount } from "../model.ts";
import { AGENT_HOME, USUAL_WORKSPACE } from "../tables/names.ts";
import { patternSlip } from "../schema/patterns.ts";
import type { Settings } from "../schema/sandbox.ts";
import { pathSlip } from "../problems/slips.ts";
import { expandPath } from "../schema/variables.ts";

export function hostPath(
  { host, project }: Pick<Sources, "host" | "project">,
  path: string,
): string {
  const [named, { root, origin }] = [expandPath(path, host), project];
  // What lies beside the project does not lie beside its worktree.
  const isBeside = origin && !isWithin(resolve(root, named), origin.top);
  return realPath(resolve(isBeside ? origin.root : root, named));
}

/** For the files with the user's keys, of which a worktree has only stand-ins. */
export const atOrigin = (sources: Sources): Sources =>
  sources.project.origin
    ? {
      ...sources,
      project: { ...sources.project, root: sources.project.origin.root, origin: undefined },
    }
    : sources;

/** A mount's target as a path, for a user who is not root. */
export function targetOf({ target }: Pick<Mount, "target">): string {
  return target.replace(/^~/, AGENT_HOME);
}

/** The agent can make a link in these, so a path through one could lead to any file. */
export function writableFolders(
  { project, origin, workspace, mounts }: Pick<
    Config,
    "project" | "origin" | "workspace" | "mounts"
  >,
): string[] {
  const mounted = [workspace, ...mounts].filter((it) => !it.readonly).map((it) => it.source);
  return [project, ...origin ? [origin.root] : [], ...mounted];
}

/** A path that may be missing would be skipped or made as it is written, slip and all. */
export function checkedHostPath(sources: Sources, path: string): string {
  const real = hostPath(sources, path);
  const slip = pathSlip(path);
  if (slip && !stat(real)) throw new Error(slip);
  return real;
}

/** Where the engines' sockets are kept. Whoever can open one can start any container. */
export function engineSockets({ env, home, uid }: Host): string[] {
  const runtime = env.XDG_RUNTIME_DIR ?? `/run/user/${uid}`;
  return [
    "/run/docker.sock",
    "/var/run/docker.sock",
    "/run/podman/podman.sock",
    "/run/containerd/containerd.sock",
    `${runtime}/docker.sock`,
    `${runtime}/podman/podman.sock`,
    ...[".docker/run", ".docker/desktop", ".colima/default", ".orbstack/run", ".rd"]
      .map((folder) => `${home}/${folder}/docker.sock`),
    ...[env.DOCKER_HOST, env.CONTAINER_HOST].flatMap((url) =>
      /^unix:\/\/(.+)/.exec(url ?? "")?.[1] ?? []
    ),
  ];
}

/** A folder that the user may not enter hides where a socket's path leads. */
function leadsInto(socket: string, folder: string): boolean {
  return isWithin(socket, folder) || !!ifReadable(() => isWithin(realPath(socket), folder));
}

/** Why `source` is never mounted, approved or not. */
export function objection(host: Host, source: string): string | undefined {
  const own = ownFolderUnder(host, source);
  if (own) return `would show sandbox's own ${own}; mount a narrower folder`;
  const isSocket = /\/(docker|podman|containerd)\.sock$/.test(source) ||
    engineSockets(host).some((socket) => leadsInto(socket, source));
  if (isSocket) return "would show the engine's socket, which is a way out; remove it";
  if (/^\/(proc|sys)(\/|$)/.test(source)) return "would show the host's kernel state; remove it";
}

function resolveSource(sources: Sources, path: string, mustBe?: "present" | "folder"): string {
  const source = checkedHostPath(sources, path);
  const reason = objection(sources.host, source);
  if (reason) throw new Error(reason);
  const info = stat(source);
  if (mustBe && !info) throw new Error(`${source} does not exist; create it or correct the path`);
  if (mustBe === "folder" && !info?.isDirectory) throw new Error(`${source} is not a folder`);
  return source;
}

const FILE_NAME = new RegExp(
  [
    // An extension, but for those that folders have.
    "[^.]\\.(?!(d|cache|git|tmp|data|com|org|io)$)[a-z]\\w{0,9}$",
    "^\\.(\\w*rc|env|envrc|gitconfig|git-credentials|pgpass|\\w*profile|\\w*history)$",
    "^(config|credentials|auth|token|hosts|known_hosts|kubeconfig|id_\\w+|\\w+file)$",
  ].join("|"),
  "i",
);

/** A source that is missing is made as a folder, which would stand in the way of the tool's file. */
function checkNotFile(written: string, { source, target }: Mount): void {
  const isFileName = [source, target].some((it) => FILE_NAME.test(basename(it)));
  if (!isFileName || written.endsWith("/") || stat(source)) return;
  throw new Error(
    `${source} does not exist, and looks like a file; create it, or end it with / to have a folder made`,
  );
}

/** A pattern that starts with the folder's own path, outside or inside, would hide nothing. */
function checkAnchors({ source, target, exclude }: Mount): void {
  for (const folder of [source, target, USUAL_WORKSPACE]) {
    const pattern = exclude.find((it) => it.startsWith(`${folder}/`));
    if (!pattern || stat(source + folder)) continue;
    throw new Error(
      `in "${pattern}" the first / stands for ${source}; write "${pattern.slice(folder.length)}"`,
    );
  }
}

/** A later file's mount takes the place of an earlier one. What was hidden of a folder stays hidden. */
function withoutReplaced(
  sources: Sources,
  all: readonly Part<Mount>[],
  onWorkspace: (target: string) => boolean,
): Part<Mount>[] {
  // A source that cannot be resolved is reported where it is mounted.
  const sourceOf = ({ value }: Part<Mount>) =>
    ifReadable(() => hostPath(sources, value.source)) ?? value.source;
  return all.reduce((kept: Part<Mount>[], part) => {
    const { value, layer } = part;
    const replaced = kept.filter((it) =>
      it.value.target === value.target && !onWorkspace(value.target) &&
      (it.layer.file !== layer.file || it.layer.container !== layer.container)
    );
    const hidden = replaced.filter((it) => sourceOf(it) === sourceOf(part))
      .flatMap((it) => it.value.exclude);
    const mount = { ...value, exclude: [...hidden, ...value.exclude] };
    return [...kept.filter((it) => !replaced.includes(it)), { value: mount, layer }];
  }, []);
}

const isForeign = ({ dialect, own }: Layer): boolean => !own && !!dialect && dialect !== "sandbox";

/** Where the project is at its own path, the usual one is a link to it, and can have no mount beneath. */
function pastLink(path: string, { source, target }: Config["workspace"]): string {
  const isBehind = source === target && isWithin(path, USUAL_WORKSPACE) && !isWithin(path, target);
  return isBehind ? target + path.slice(USUAL_WORKSPACE.length) : path;
}

export function resolveMounts(
  sources: Sources,
  settings: Settings,
  findings: Findings,
): Pick<Config, "workspace" | "mounts"> {
  // The host's path has the user's name, and the other tools' files have a meaning of their own.
  const isOwn = settings.user !== "phantom" && !sources.layers.some(isForeign);
  const { mode = "live", path = isOwn ? "host" : USUAL_WORKSPACE, source, exclude = [] } =
    settings.workspace ?? {};
  const workspace = { mode, source: sources.project.root, target: path, readonly: false, exclude };
  try {
    if (source) workspace.source = resolveSource(sources, source, "folder");
  } catch (error) {
    findings.at("workspace.source", source, describeError(error));
  }
  // The host's path would tell a snapshot the user's name.
  if (path === "host") workspace.target = mode === "live" ? workspace.source : USUAL_WORKSPACE;
  try {
    checkAnchors(workspace);
  } catch (error) {
    findings.at("workspace.exclude", undefined, describeError(error));
  }
  for (const key of ["workspace.exclude", "workspace.reveal", "promotion.review-paths"]) {
    for (const { value, layer } of partsOf<string>(findings.merged, key)) {
      const slip = patternSlip(value, workspace.source);
      if (slip) findings.inLayer(layer, key, value, slip);
    }
  }
  const mounts: Mount[] = [];
  const onWorkspace = (target: string) => target === workspace.target;
  const all = partsOf<Mount>(findings.merged, "mounts").map(({ value, layer }) => ({
    value: {
      ...value,
      target: pastLink(targetOf(value), workspace),
      ...value.target[0] === "~" && { isInHome: true },
    },
    layer,
  }));
  for (const { value, layer } of withoutReplaced(sources, all, onWorkspace)) {
    try {
      // A missing writable source is a cache, made at the start. A missing read-only one is a slip.
      const isOutrig = layer.dialect?.startsWith("outrig");
      const mustBe = isOutrig || value.exclude.length
        ? "folder"
        : value.readonly
        ? "present"
        : undefined;
      const mount = { ...value, source: resolveSource(sources, value.source, mustBe) };
      checkNotFile(value.source, mount);
      checkAnchors(mount);
      for (const pattern of mount.exclude) {
        const slip = patternSlip(pattern, mount.source);
        if (slip) findings.inLayer(layer, "mounts", pattern, slip);
      }
      if (onWorkspace(mount.target) && mount.source === workspace.source && !isOutrig) {
        workspace.exclude = [...workspace.exclude, ...mount.exclude];
        workspace.readonly ||= mount.readonly;
      } else if (onWorkspace(mount.target)) {
        throw new Error(`${mount.target} is where the workspace goes; choose another target`);
      } else if (mounts.some(({ target }) => target === mount.target)) {
        throw new Error(`another mount has the target ${mount.target}; keep one`);
      } else mounts.push(mount);
    } catch (error) {
      findings.inLayer(layer, "mounts", value.source, describeError(error));
    }
  }
  return { workspace, mounts };
}

export function resolveVolumes(
  { workspace, mounts }: Pick<Config, "workspace" | "mounts">,
  findings: Findings,
): string[] {
  return partsOf<string>(findings.merged, "volumes").map(({ value: written, layer }) => {
    const value = pastLink(written, workspace);
    const isTaken = [workspace, ...mounts].some(({ target }) => target === value);
    if (isTaken || /\/\.git(\/|$)/i.test(value)) {
      findings.inLayer(
        layer,
        "volumes",
        written,
        "is where a mount or git's folder goes; remove it",
      );
    }
    return value;
  });
}
