/** The rules that `--save` keeps: a layer of the user's own for one project, which needs no approval. */

import { makePrivateFolder, writeAtomic } from "../../../lib/files.ts";
import { dirname } from "node:path";
import { toToml } from "./export.ts";
import { savedRulesPath, type Sources } from "../read/layers.ts";
import { merge } from "../resolve/merge.ts";
import type { PolicyRule } from "../schema/network_rules.ts";

export type SavedRules = Record<"allow" | "deny", PolicyRule[]>;

export function savedRules({ layers }: Sources): SavedRules {
  const { allow = [], deny = [] } = layers.find(({ isSaved }) => isSaved)?.settings.network ?? {};
  return { allow, deny };
}

export function saveRules({ host, project, layers }: Sources, rules: SavedRules): string {
  const file = savedRulesPath(host, project);
  const before = layers.find(({ isSaved }) => isSaved)?.settings ?? {};
  const settings = { ...before, network: { ...before.network, ...rules } };
  const heading = `# Written by \`sandbox net ... --save\` for ${
    JSON.stringify(project.root)
  }\nschema-version = 1\n`;
  makePrivateFolder(dirname(file));
  writeAtomic(file, `${heading}\n${toToml(merge([{ file, own: true, settings }]))}\n`);
  return file;
}
