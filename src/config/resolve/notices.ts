/** Settings that are valid, but do nothing. */

import { misnamedFiles } from "../project/misnamed.ts";
import type { Sources } from "../read/layers.ts";
import type { Config } from "../model.ts";
import { isKernelRule } from "../schema/network_rules.ts";

/** What was left out of the config, and what of it has not been read yet. */
export function layerNotices({ layers, isPartial, image, problems, project }: Sources): string[] {
  const unread = isPartial
    ? "Most of the config"
    : image && !image.facts && "What the image adds to the config";
  return [
    ...misnamedFiles(project),
    ...layers.flatMap(({ notices = [] }) => notices),
    ...unread && !problems.length
      ? [`${unread} is not known until \`sandbox trust\` or a start.`]
      : [],
  ];
}

export function networkNotices({ network }: Pick<Config, "network">): string[] {
  return [
    network.mode === "default" &&
    (network.allow.length > 0 || network.presets.length > 0 ||
      !network.deny.every((it) => isKernelRule(it) || it.path)) &&
    'network.allow, presets and denials by name have no effect in mode "default".',
    network.mode === "default" && network.deny.some((it) => it.path) &&
    'in mode "default", a denial by method or path holds only for a host that it names in full, ' +
      'and a program can get round it. Use "filter".',
    network.mode === "none" && (network.ports.length > 0 || network.lanAccess.length > 0) &&
    'network.ports and lan-access have no effect in mode "none".',
  ].filter((notice) => notice !== false);
}
