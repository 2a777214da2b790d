/** The user's approvals, kept outside the project, and what still needs one. */

import { join } from "node:path";
import { ancestry } from "../../lib/files.ts";
import { DamagedFile, readStored, type StoredFormat, writeStored } from "../../lib/stored.ts";
import type { Host } from "../host/user.ts";
import { projectKey } from "./locate.ts";
import { layersFor } from "./merge.ts";
import { loosenings, type Protections, protectionsOf } from "./protections.ts";
import { configRequests } from "./requests.ts";
import type { Resolved } from "./resolve.ts";

interface Approvals {
  project: string;
  requests: string[];
  /**
   * What the project's config last protected, by `--container` flag. Taking a protection out of a
   * config leaves no request behind, so only this memory can show it.
   */
  floors: Record<string, Protections>;
}

const FORMAT: StoredFormat = {
  version: 1,
  required: ["project", "requests", "floors"],
  remedy: "Run `sandbox trust` to approve the config again.",
};

const pathOf = (host: Host, key: string): string => join(host.stateDir, "trust", `${key}.json`);
const floorKey = ({ flags }: Resolved): string => `container=${flags.container ?? ""}`;

export class Trust {
  private constructor(
    readonly path: string,
    private stored: Approvals,
    private readonly inherited: Approvals["floors"],
  ) {}

  /** With `repair`, a damaged file counts as no approvals, for `trust` to write anew. */
  static async open(
    { host, project }: Pick<Resolved["sources"], "host" | "project">,
    repair = false,
  ): Promise<Trust> {
    const read = (key: string) => {
      try {
        return readStored<Approvals>(pathOf(host, key), FORMAT);
      } catch (error) {
        if (!repair || !(error instanceof DamagedFile)) throw error;
      }
    };
    const own = read(project.key);
    // A config that the agent plants in a subfolder must not be a way round the project's own.
    const keys = own ? [] : await Promise.all(ancestry(project.root).slice(1).map(projectKey));
    const enclosing = keys.map(read).find(Boolean);
    const stored = own ?? { project: project.root, requests: [], floors: {} };
    return new Trust(pathOf(host, project.key), stored, enclosing?.floors ?? {});
  }

  /** Everything that this config asks for, with `extra` from outside the config's own text. */
  requests(resolved: Resolved, extra: readonly string[]): string[] {
    const own = resolved.sources.layers.filter((layer) => layer.own);
    const usual = protectionsOf(layersFor(own, resolved.config.container));
    const weakened = loosenings(usual, effective(resolved));
    return [...new Set([...configRequests(resolved), ...weakened, ...extra])];
  }

  pending(resolved: Resolved, extra: readonly string[]): string[] {
    const floors = { ...this.inherited, ...this.stored.floors };
    const floor = floors[floorKey(resolved)] ?? floors["container="];
    const approved = new Set(this.stored.requests);
    return [
      ...new Set([
        ...this.requests(resolved, extra).filter((request) => !approved.has(request)),
        ...floor ? loosenings(floor, effective(resolved)) : [],
      ]),
    ];
  }

  /** Notes that this config is now in force, with all that it asks for. */
  approve(resolved: Resolved, extra: readonly string[]): void {
    const { sources, config } = resolved;
    // A project may raise its own limits. Only the user's are held against it.
    const { memory: _, cpus: __, ...floor } = protectionsOf(
      layersFor(sources.layers.filter((it) => !it.own), config.container),
    );
    const next = {
      ...this.stored,
      requests: [...new Set([...this.stored.requests, ...this.requests(resolved, extra)])],
      floors: { ...this.stored.floors, [floorKey(resolved)]: floor },
    };
    if (JSON.stringify(next) === JSON.stringify(this.stored)) return;
    writeStored(this.path, FORMAT, this.stored = next);
  }

  /** Withdraws every approval. What the config protects is still remembered. */
  revoke(): void {
    writeStored(this.path, FORMAT, this.stored = { ...this.stored, requests: [] });
  }
}

/**
 * Flags are left out: were `--network none` to hide that the config has dropped its own
 * `mode = "none"`, the next start without the flag would be open and nobody asked.
 */
function effective({ sources, config }: Resolved): Protections {
  return protectionsOf(layersFor(sources.layers, config.container));
}
