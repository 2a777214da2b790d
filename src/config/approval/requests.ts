/**
 * What a project's config asks of the host, in plain words. These very sentences are what gets
 * approved and stored, so each must change whenever what it grants does, and rewording one, here or
 * in approval/, makes every user approve it again.
 */

import { isWithin, route } from "../../../lib/files.ts";
import { resolve } from "node:path";
import { type Comparison, withBaseline } from "./baseline.ts";
import { ruleFor } from "./rules.ts";
import { landingRequests, strictLinkTarget, workspaceRequests } from "./views.ts";
import { layersFor, type Part, partsOf } from "../resolve/merge.ts";
import type { Mount } from "../model.ts";
import { writableFolders } from "../resolve/mounts.ts";
import { loosenings, protectionsOf } from "./protections.ts";
import type { Resolved } from "../resolve/mod.ts";
import { expandPath } from "../schema/variables.ts";

export { serverRequests } from "./rules.ts";

export function isServerRequest(request: string): boolean {
  return /^pass your variable \w+ to the MCP server /.test(request);
}

function requestsOf(comparison: Comparison, path: readonly string[], value: unknown): string[] {
  const unlisted = (key: readonly string[], value: unknown) =>
    `set ${key.join(".")} to ${JSON.stringify(value)}`;
  const rule = ruleFor(path);
  if (!rule) return [unlisted(path, value)];
  const fields = [value].flat().flatMap((it) => typeof it === "object" ? Object.entries(it!) : []);
  return [
    ...rule.asks(value as never, comparison, path.at(-1)!),
    ...fields.filter(([name, inner]) => inner !== undefined && !rule.fields.includes(name))
      .map(([name, inner]) => unlisted([...path, name], inner)),
  ];
}

/** A path in the user's own file may still pass through the project, where the agent makes links. */
export function isRedirected({ sources, config }: Resolved, named: string): boolean {
  const path = resolve(config.project, expandPath(named, sources.host));
  return route(path, strictLinkTarget).links.some((link) =>
    writableFolders(config).some((folder) => isWithin(link, folder))
  );
}

function isProjectsSay(comparison: Comparison, key: string, { layer, value }: Part): boolean {
  if (!layer.own) return true;
  // The user's own container, but one that the project has picked. Its image is still the user's.
  if (layer.container && layer.container !== comparison.baseline.container) return key !== "image";
  if (key === "mounts") return isRedirected(comparison, (value as Mount).source);
  return key === "env-file" && isRedirected(comparison, value as string);
}

/** The same for the workspace, where the baseline follows the link too and so shows no difference. */
function redirectedWorkspace(comparison: Comparison): string[] {
  const { merged, config, baseline } = comparison;
  const named = partsOf<string>(merged, "workspace.source")[0]?.value;
  if (!named || !isRedirected(comparison, named)) return [];
  const workspace = { ...baseline.workspace, source: config.project };
  return workspaceRequests({ ...comparison, baseline: { ...baseline, workspace } });
}

/** Those of the user's default container too, and of a mount of theirs on the workspace's usual path. */
function lostProtections({ sources: { layers }, config, baseline }: Comparison): string[] {
  return loosenings(
    protectionsOf(layersFor(layers.filter(({ own }) => own), baseline.container), baseline),
    protectionsOf(layersFor(layers, config.container), config),
  );
}

export function configRequests(resolved: Resolved): string[] {
  const comparison = withBaseline(resolved);
  const { config, merged } = resolved;
  return [
    ...config.files.filter((file) => !isWithin(file, config.origin?.root ?? config.project))
      .map((file) => `take settings from ${file}, outside the project`),
    ...resolved.sources.layers.flatMap(({ requests = [] }) => requests),
    ...[...merged].flatMap(([key, { path, parts }]) =>
      parts.filter((part) => isProjectsSay(comparison, key, part))
        .flatMap(({ value }) => requestsOf(comparison, path, value))
    ),
    ...workspaceRequests(comparison),
    ...redirectedWorkspace(comparison),
    ...landingRequests(comparison),
    ...lostProtections(comparison),
  ];
}
