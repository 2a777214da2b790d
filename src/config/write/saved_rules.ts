/** The rules that `--save` keeps: a layer of the user's own for one project, which needs no approval. */

import { formatPolicyRule, loopbackPorts, loopbackRules } from "../schema/network_text.ts";
import { makePrivateFolder, writeAtomic } from "../../../lib/files.ts";
import { dirname } from "node:path";
import { toToml } from "./export.ts";
import { savedRulesPath, type Sources } from "../read/layers.ts";
import { merge } from "../resolve/merge.ts";
import type { PolicyRule } from "../schema/network_rules.ts";

export type SavedRules = Record<"allow" | "deny", PolicyRule[]>;

export function savedRules({ layers }: Sources): SavedRules {
  const { allow = [], deny = [], "lan-access": lan = [] } =
    layers.find(({ isSaved }) => isSaved)?.settings.network ?? {};
  return {
    allow: [...allow, ...loopbackRules(lan)],
    deny,
  };
}

export function saveRules({ host, project, layers }: Sources, rules: SavedRules): string {
  const file = savedRulesPath(host, project);
  const before = layers.find(({ isSaved }) => isSaved)?.settings ?? {};
  const { local = [], allow = [] } = Object.groupBy(
    rules.allow,
    ({ host }) => host === "localhost" ? "local" : "allow",
  );
  const others = before.network?.["lan-access"]?.filter((it) => !loopbackPorts([it]).length) ?? [];
  const lan = [...others, ...local.map(formatPolicyRule)];
  const network = {
    ...before.network,
    ...rules,
    allow,
    "lan-access": lan.length ? lan : undefined,
  };
  const settings = { ...before, network };
  const heading = `# Written by \`sandbox net ... --save\` for ${
    JSON.stringify(project.root)
  }\nschema-version = 1\n`;
  makePrivateFolder(dirname(file));
  writeAtomic(file, `${heading}\n${toToml(merge([{ file, own: true, settings }]))}\n`);
  return file;
}
