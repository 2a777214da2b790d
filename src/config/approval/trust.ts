/** What a config asks for that the user has not approved. */

import { ancestry } from "../../../lib/files.ts";
import { type Layer, readDisplacedLayers, type Sources } from "../read/layers.ts";
import { layersFor } from "../resolve/merge.ts";
import { hostPath } from "../resolve/mounts.ts";
import { identify, remember } from "../project/index.ts";
import { loosenings, type Protections, protectionsOf } from "./protections.ts";
import { configRequests, isServerRequest } from "./requests.ts";
import type { Resolved } from "../resolve/mod.ts";
import { type Approvals, readApprovals, writeApprovals } from "./store.ts";

/** A config, with the requests that come from outside its own text. */
export type Variant = readonly [resolved: Resolved, extra: readonly string[]];

type ProjectOnHost = Pick<Sources, "host" | "project">;

const floorKey = ({ flags }: Resolved): string => `container=${flags.container ?? ""}`;

/** Whoever has approved a port on every address has approved it on loopback. */
const onLoopback = (request: string): string =>
  request.replace(/^publish port (\S+) on all of .*/, "publish port 127.0.0.1:$1");

export class Trust {
  private constructor(
    private readonly owner: ProjectOnHost,
    private stored: Approvals,
    private readonly displaced: readonly Layer[],
  ) {}

  /** With `repair`, a damaged file counts as no approvals, for `trust` to write anew. */
  static async open({ host, project, format }: Sources, repair = false): Promise<Trust> {
    const own = readApprovals(host, project, repair);
    // A config that the agent plants in a subfolder must not be a way round the project's own.
    const above = await Promise.all(
      (own ? [] : ancestry(project.root).slice(1)).map((folder) => identify(host, folder)),
    );
    const keys = above.map(({ key }) => key);
    const last = own ?? above.map((it) => readApprovals(host, it, repair)).find(Boolean);
    // The user's files are read as they are now, not remembered: the user may edit them unasked.
    const wasOutrig = last?.format === "outrig" && format !== "outrig";
    const displaced = await readDisplacedLayers(host, wasOutrig, keys);
    const stored = own ??
      { project: project.root, requests: [], imageRequests: [], floors: last?.floors ?? {} };
    return new Trust({ host, project }, stored, displaced);
  }

  /** Withdraws every approval, and lists them. What the config protects is still remembered. */
  static revoke({ host, project }: ProjectOnHost, dryRun = false): string[] {
    const stored = readApprovals(host, project, true);
    if (!stored) return [];
    if (!dryRun) writeApprovals(host, project, { ...stored, requests: [], imageRequests: [] });
    return [...stored.requests, ...stored.imageRequests];
  }

  /** For a request that must be approved before the config can be read to its end. */
  static hasApproved({ host, project }: ProjectOnHost, request: string): boolean {
    return !!readApprovals(host, project, true)?.requests.includes(request);
  }

  get imageRequests(): readonly string[] {
    return this.stored.imageRequests;
  }

  /** Everything that this config asks for, with `extra` from outside the config's own text. */
  requests(resolved: Resolved, extra: readonly string[]): string[] {
    const { layers } = resolved.sources;
    // An exposed file may raise what the project is held to, but never lower it.
    const usual = [
      layers.filter((it) => it.own),
      ...layers.some((it) => it.isExposed) ? [layers.filter((it) => it.own || it.isExposed)] : [],
    ];
    const now = effective(resolved);
    const weakened = usual.flatMap((it) => loosenings(usualProtections(it, resolved), now));
    return [...new Set([...configRequests(resolved), ...weakened, ...extra])];
  }

  pending(resolved: Resolved, extra: readonly string[]): string[] {
    const { floors, requests, imageRequests } = this.stored;
    const before = [
      floors[floorKey(resolved)] ?? floors["container="],
      ...this.displaced.map((layer) => usualProtections([layer], resolved)),
    ];
    const approved = new Set([
      ...requests,
      ...requests.map(onLoopback),
      ...imageRequests.filter((it) => extra.includes(it)),
    ]);
    return [
      ...new Set([
        ...this.requests(resolved, extra).filter((request) => !approved.has(request)),
        ...before.flatMap((floor) => floor ? loosenings(floor, effective(resolved)) : []),
      ]),
    ];
  }

  /** Notes that this config is now in force, with all that it asks for. */
  approve(resolved: Resolved, extra: readonly string[]): void {
    const { sources, config } = resolved;
    // A project may raise its own limits. Only the user's are held against it.
    const { memory: _, cpus: __, ...floor } = protectionsOf(
      layersFor(sources.layers.filter((it) => !it.own), config.container),
      config,
    );
    const asked = this.requests(resolved, extra.filter((it) => !isServerRequest(it)));
    this.#update({
      requests: [...new Set([...this.stored.requests, ...asked])],
      imageRequests: [...new Set([...this.stored.imageRequests, ...extra.filter(isServerRequest)])],
      format: sources.format,
      floors: { ...this.stored.floors, [floorKey(resolved)]: floor },
    });
  }

  /** The approvals that none of `variants` asks for any more. */
  dormant(variants: readonly Variant[]): string[] {
    const asked = new Set(variants.flatMap((variant) => this.requests(...variant)));
    const hasImage = variants.some(([{ config }]) => config.image.kind !== "host");
    return [
      ...this.stored.requests.filter((it) => !asked.has(it)),
      ...hasImage ? [] : this.stored.imageRequests,
    ];
  }

  withdraw(requests: readonly string[]): void {
    const isKept = (request: string) => !requests.includes(request);
    this.#update({
      requests: this.stored.requests.filter(isKept),
      imageRequests: this.stored.imageRequests.filter(isKept),
    });
  }

  #update(changes: Partial<Approvals>): void {
    const next = { ...this.stored, ...changes };
    if (JSON.stringify(next) === JSON.stringify(this.stored)) return;
    const { host, project } = this.owner;
    remember(host, project);
    writeApprovals(host, project, this.stored = next);
  }
}

/** What the user's layers protect. Their excludes are for the workspace that they alone would give. */
function usualProtections(layers: readonly Layer[], { sources, config }: Resolved): Protections {
  const seen = layersFor(layers, config.container);
  const usual = protectionsOf(seen, config);
  const named = seen.map(({ settings }) => settings.workspace?.source).findLast(Boolean);
  const source = named && usual.workspace.exclude.length
    ? hostPath(sources, named)
    : config.project;
  return { ...usual, workspace: { ...usual.workspace, source } };
}

/**
 * Flags are left out: were `--network none` to hide that the config has dropped its own
 * `mode = "none"`, the next start without the flag would be open and nobody asked.
 */
function effective({ sources, config }: Resolved): Protections {
  return protectionsOf(layersFor(sources.layers, config.container), config);
}
