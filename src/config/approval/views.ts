/** Holds the workspace and the mounts to the baseline: what they show, and where they land. */

import { ancestry, isWithin, lstat, route } from "../../../lib/files.ts";
import { deepestAbove } from "../../../lib/mountinfo.ts";
import { basename, dirname, join, relative } from "node:path";
import type { Config, Mount } from "../model.ts";
import { hostPath, targetOf } from "../resolve/mounts.ts";
import { AGENT_HOME } from "../tables/names.ts";
import { variablesInPath } from "../schema/variables.ts";
import { secretNameOf } from "../../host/likely_secrets.ts";
import type { Comparison } from "./baseline.ts";

/**
 * Where nothing lies that root, the init, the loader or an agent CLI's launcher runs or reads. The
 * container's first processes are root's, so a project file in any other place may run as root.
 */
const FREE_PLACES = [
  /^\/(?!(bin|dev|etc|gnu|home|lib(32|64|x32|exec)?|nix|opt|root|run|sbin|usr|var)(\/|$))[^.]/,
  /^\/home\/agent\/(?!\.(agents|claude|codex)(\/|\.json$|$))/,
  /^\/home\/(?!agent(\/|$))/,
  /^\/opt\/(?!tools(\/|$))/,
  /^\/usr\/(local\/)?src(\/|$)/,
  /^\/var\/(?!(lock|mail|run|spool)(\/|$))/,
];

const overlap = (a: string, b: string): boolean => isWithin(a, b) || isWithin(b, a);

/** An agent that is root can put a file anywhere by itself. */
function isFree({ user, image, account }: Config, inside: string): boolean {
  if (account && isWithin(inside, account.home)) {
    inside = AGENT_HOME + inside.slice(account.home.length);
  }
  // Root's home is a home like the other, except that images keep links in it.
  const path = image.kind === "host" ? inside.replace(/^\/root\//, "/home/agent/") : inside;
  return user === "root" || FREE_PLACES.some((pattern) => pattern.test(path));
}

/** The mount that `inside` lies in, other than one at that very path. */
export function around({ workspace, mounts }: Config, inside: string): Mount | undefined {
  const others = [workspace, ...mounts].filter(({ target }) => target !== inside);
  return deepestAbove(inside, others, ({ target }) => target);
}

/** The file of the host that would show at `inside`, were nothing mounted there. */
function beneath(config: Config, inside: string): string | undefined {
  const outer = around(config, inside);
  return outer && join(outer.source, relative(outer.target, inside));
}

/** Unlike `linkTarget`, it fails in a folder that we may not read: a link could be hidden there. */
export function strictLinkTarget(file?: string): string | undefined {
  return file && lstat(file)?.isSymlink ? Deno.readLinkSync(file) : undefined;
}

/** The engine follows a link at a mount's target, and in a mounted folder anyone may have laid one. */
export function landingRequests({ config }: Comparison): string[] {
  const volumes = config.volumes.map((target) => ({ source: "a volume", target }));
  const all = [config.workspace, ...config.mounts, ...volumes].map((mount) => {
    const { links, end } = route(mount.target, (step) => strictLinkTarget(beneath(config, step)));
    // Too long a chain ends among its links, in another mount, and so is asked about.
    return { ...mount, links, end: end ?? dirname(links.at(-1)!) };
  });
  // Where it meets another mount, it may cover a guard or bring more links into that one's way.
  return all.filter((it) =>
    it.links.length &&
    (!isFree(config, it.end) || all.some((other) => other !== it && overlap(other.end, it.end)))
  ).map(({ source, target, end }) => `put ${source} at ${end}, where a link leads ${target}`);
}

/** What the user's own mounts cover of their workspace, and so hide or keep from being written. */
function covered(baseline: Config): string[] {
  return baseline.mounts.filter(({ target }) => around(baseline, target) === baseline.workspace)
    .map(({ target }) => beneath(baseline, target)!).filter(lstat);
}

/** Git's folders are guarded as parts of their repository, and not when they are shown by themselves. */
function isGits(source: string, project: string): boolean {
  return ancestry(source).filter((step) => step !== project && isWithin(step, project)).some((it) =>
    /^\.git$/i.test(basename(it)) || lstat(join(it, "HEAD")) && lstat(join(it, "objects"))
  );
}

/** A pattern with a path counts from each mount's top, so in a subfolder it names other secrets. */
const revealsMore = ({ reveal }: Config): boolean => reveal.some((it) => /\/./.test(it));

export function workspaceRequests({ config, baseline }: Comparison): string[] {
  const { project, workspace: { source, target, mode, readonly } } = config;
  const usual = baseline.workspace;
  // A snapshot of another folder is one of another repository, whose config our git would obey.
  const isPart = isWithin(source, project) && isWithin(source, usual.source) && mode === "live" &&
    !isGits(source, project) && !revealsMore(config);
  const isMoved = source !== usual.source || target !== usual.target;
  const wasReadonly = usual.mode === "live" &&
    (usual.readonly && !readonly ||
      mode === "snapshot" && (readonly || baseline.user === "phantom"));
  return [
    source !== usual.source && !isPart && `use ${source} as the workspace`,
    target !== usual.target && !isFree(config, target) &&
    `put the workspace at ${target}, where root or a tool may run its files`,
    wasReadonly && "change the project, which your own config keeps read-only",
    ...covered(baseline).filter((path) => isMoved && overlap(path, source))
      .map((path) => `use ${path}, which a mount of your own covers`),
  ].filter((request) => request !== false);
}

export function mountRequests(
  written: Mount,
  { sources, config, baseline }: Comparison,
): string[] {
  const mount = { ...written, target: targetOf(written) };
  const source = hostPath(sources, mount.source);
  const { workspace, project } = config;
  const access = `${mount.readonly ? "read" : "read and write"} ${source}`;
  const request = `${access} (mounted at ${mount.target})`;
  if (variablesInPath(mount.source).length) return [request];
  if (mount.target === workspace.target) return [];
  if (baseline.mounts.some(({ target }) => target === mount.target)) return [request];
  // A folder of the project adds nothing, unless the workspace itself shows less than that.
  const isShownAnyway = isWithin(source, project) && isWithin(source, workspace.source) &&
    workspace.mode === "live" && !workspace.exclude.length && !workspace.readonly &&
    config.user !== "phantom" && !covered(baseline).some((path) => overlap(path, source)) &&
    (mount.readonly || !isGits(source, project)) &&
    // A mount that names a secret reveals it.
    !(secretNameOf(source) && !lstat(source)?.isDirectory) && !revealsMore(config);
  // The links in a filtered copy are the agent's, and cannot be seen from here.
  const meetsCopy = around(config, mount.target)?.exclude.length || mount.exclude.length &&
      [workspace, ...config.mounts].some((it) =>
        around(config, it.target)?.target === mount.target
      );
  if (!isShownAnyway || meetsCopy) return [request];
  return isFree(config, mount.target)
    ? []
    : [`put ${source} at ${mount.target}, where root or a tool may run it`];
}
