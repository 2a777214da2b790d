/** Resolves the workspace and the mounts. A source is judged by where it leads, not by its name. */

import { describeError } from "../../lib/errors.ts";
import { isWithin, realPath, stat } from "../../lib/files.ts";
import { resolve } from "../../lib/path.ts";
import { type Host, ownFolderUnder } from "../host/user.ts";
import type { Findings } from "./findings.ts";
import type { Sources } from "./layers.ts";
import { partsOf } from "./merge.ts";
import type { Config, Mount } from "./model.ts";
import type { Settings } from "./schema.ts";
import { expandPath } from "./variables.ts";

export function hostPath(
  { host, project }: Pick<Sources, "host" | "project">,
  path: string,
): string {
  return realPath(resolve(project.root, expandPath(path, host)));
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
    `${home}/.docker/run/docker.sock`,
    ...[env.DOCKER_HOST, env.CONTAINER_HOST].flatMap((url) =>
      /^unix:\/\/(.+)/.exec(url ?? "")?.[1] ?? []
    ),
  ];
}

/** Why `source` is never mounted, approved or not. */
function objection(host: Host, source: string): string | undefined {
  const own = ownFolderUnder(host, source);
  if (own) return `would show sandbox's own ${own}; mount a narrower folder`;
  const isSocket = /\/(docker|podman|containerd)\.sock$/.test(source) ||
    engineSockets(host).some((socket) => isWithin(socket, source));
  if (isSocket) return "would show the engine's socket, which is a way out; remove it";
  if (/^\/(proc|sys)(\/|$)/.test(source)) return "would show the host's kernel state; remove it";
}

function resolveSource(sources: Sources, path: string, mustBe?: "present" | "folder"): string {
  const source = hostPath(sources, path);
  const reason = objection(sources.host, source);
  if (reason) throw new Error(reason);
  const info = stat(source);
  if (mustBe && !info) throw new Error(`${source} does not exist; create it or correct the path`);
  if (mustBe === "folder" && !info?.isDirectory) throw new Error(`${source} is not a folder`);
  return source;
}

/** A pattern that starts with the folder's own path, outside or inside, would hide nothing. */
function checkAnchors({ source, target, exclude }: Mount): void {
  for (const folder of [source, target]) {
    const pattern = exclude.find((it) => it.startsWith(`${folder}/`));
    if (!pattern || stat(source + folder)) continue;
    throw new Error(
      `in "${pattern}" the first / stands for ${source}; write "${pattern.slice(folder.length)}"`,
    );
  }
}

export function resolveMounts(
  sources: Sources,
  settings: Settings,
  found: Findings,
): Pick<Config, "workspace" | "mounts"> {
  const { mode = "live", path = "/workspace", source, exclude = [] } = settings.workspace ?? {};
  const workspace = { mode, source: sources.project.root, target: path, readonly: false, exclude };
  try {
    if (source) workspace.source = resolveSource(sources, source, "folder");
  } catch (error) {
    found.at("workspace.source", source, describeError(error));
  }
  try {
    checkAnchors(workspace);
  } catch (error) {
    found.at("workspace.exclude", undefined, describeError(error));
  }
  const mounts: Mount[] = [];
  for (const { value, layer } of partsOf<Mount>(found.merged, "mounts")) {
    try {
      // A missing writable source is a cache, made at the start. A missing read-only one is a slip.
      const isOutrig = layer.dialect?.startsWith("outrig");
      const mustBe = isOutrig || value.exclude.length
        ? "folder"
        : value.readonly
        ? "present"
        : undefined;
      const mount = { ...value, source: resolveSource(sources, value.source, mustBe) };
      checkAnchors(mount);
      if (mount.target === path && mount.source === workspace.source && !isOutrig) {
        workspace.exclude = [...workspace.exclude, ...mount.exclude];
        workspace.readonly ||= mount.readonly;
      } else if (mount.target === path) {
        throw new Error(`${path} is where the workspace goes; choose another target`);
      } else if (mounts.some(({ target }) => target === mount.target)) {
        throw new Error(`another mount has the target ${mount.target}; keep one`);
      } else mounts.push(mount);
    } catch (error) {
      found.inLayer(layer, "mounts", value.source, describeError(error));
    }
  }
  return { workspace, mounts };
}
