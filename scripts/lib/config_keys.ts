/** Makes docs/config-keys.md from the JSON Schema of `sandbox.toml`. */

import { jsonSchema } from "../../src/config/schema/sandbox.ts";

interface Node {
  type?: string | string[];
  description?: string;
  default?: unknown;
  const?: unknown;
  enum?: unknown[];
  minimum?: number;
  maximum?: number;
  anyOf?: Node[];
  oneOf?: Node[];
  items?: Node;
  properties?: Record<string, Node>;
  required?: string[];
  additionalProperties?: Node | false;
}

interface Key {
  path: string;
  node: Node;
  isRequired: boolean;
}

/** Defaults that apply after the layers are merged. In the schema they would override a weaker file. */
export const LATE_DEFAULTS: Record<string, unknown> = {
  "runtime": "auto",
  "isolation": "container",
  "image": "host",
  "user": "host",
  "instructions": true,
  "toolchains": true,
  "workspace.mode": "live",
  "workspace.path": "host",
  "network.mode": "default",
  "network.default": "deny",
  "promotion.mode": "auto",
  "promotion.max-size-mb": 256,
  "promotion.log-size-kb": 512,
  "promotion.log-detail": "normal",
  "git.remote": false,
  "git.force": false,
  "git.gh": false,
  "git.sign": false,
  "docker": false,
};

const INTRODUCTION = `<!-- deno-fmt-ignore-file -->
<!-- scripts/config_keys writes this page. To change a meaning, edit the key in src/config/. -->

# Config keys

Look up any key of \`sandbox.toml\` here. [Config](config.md) says where the files go and how they
combine. A dotted key can be written in either of TOML's ways:

\`\`\`toml
workspace.mode = "snapshot"

[network]
mode = "filter"
presets = ["npm"]
\`\`\`

\`NAME\` stands for a name that you choose, and \`[]\` for a table in a list. A required key is needed
only if you write the table that it is in. The host is your own machine.
`;

function formsOf(node: Node): Node[] {
  const types = Array.isArray(node.type) && node.type.map((type) => ({ type }));
  const forms = node.anyOf ?? node.oneOf ?? types;
  return forms ? forms.flatMap(formsOf) : [node];
}

const code = (value: unknown): string => `\`${JSON.stringify(value)}\``;

function describeForm(form: Node): string[] {
  const { type, minimum, maximum, items, additionalProperties: entry } = form;
  if (form.enum || "const" in form) return (form.enum ?? [form.const]).map(code);
  if (items) return [`list of ${describeType(items, true)}`];
  if (entry) return [`table of ${describeType(entry, true)}`];
  if (type === "integer" || type === "number") {
    if (minimum !== undefined && minimum === maximum) return [code(minimum)];
    const most = maximum !== undefined && maximum < 2 ** 31 ? ` to ${maximum}` : "";
    const name = type === "integer" ? "whole number" : "number";
    return [minimum === undefined ? name : `${name} from ${minimum}${most}`];
  }
  const name = { string: "text", boolean: "boolean", object: "table" }[`${type}`];
  if (!name) throw new Error(`there is no word for ${JSON.stringify(form)}`);
  return [name];
}

function describeType(node: Node, isNested = false): string {
  const names = [...new Set(formsOf(node).flatMap(describeForm))];
  if (names.length === 1) {
    return isNested ? names[0]!.replace(/^(table|list|whole number)/, "$1s") : names[0]!;
  }
  const text = `${names.slice(0, -1).join(", ")} or ${names.at(-1)}`;
  return isNested ? `(${text})` : text;
}

/** A key that several forms of a table have, such as a provider's style, comes once. */
function keysBelow(node: Node, prefix: string): Key[] {
  const keys = new Map<string, Key>();
  for (const { properties = {}, required, items, additionalProperties: entry } of formsOf(node)) {
    const own = Object.entries(properties).flatMap(([name, node]) => {
      const path = prefix ? `${prefix}.${name}` : name;
      const key = { path, node, isRequired: !!required?.includes(name) };
      // A container has the top level's keys over again.
      return [key, ...path === "containers" ? [] : keysBelow(node, path)];
    });
    const inList = items ? keysBelow(items, `${prefix}[]`) : [];
    const named = entry ? keysBelow(entry, `${prefix}.NAME`) : [];
    for (const key of [...own, ...inList, ...named]) {
      const first = keys.get(key.path)?.node;
      keys.set(key.path, first ? { ...key, node: { ...first, anyOf: [first, key.node] } } : key);
    }
  }
  return [...keys.values()];
}

export const configKeys = (): Key[] => keysBelow(jsonSchema(), "");

function row({ path, node, isRequired }: Key): string {
  if (!node.description) throw new Error(`${path} needs a .describe(…) in src/config/`);
  const [, meaning, stated] = /^(.*?) ?(?:Defaults to (.+)\.)?$/.exec(node.description)!;
  const value = node.default ?? LATE_DEFAULTS[path];
  const fallback = value !== undefined ? code(value) : stated ?? (isRequired ? "required" : "");
  // Quoted examples are code, or Markdown would take their `$`, `*` and `~` for its own.
  const cells = [`\`${path}\``, describeType(node), fallback, meaning || node.description]
    .map((cell) => cell.replace(/`[^`]*`|"[^"]*"/g, (it) => it[0] === "`" ? it : `\`${it}\``));
  return `| ${cells.join(" | ")} |`;
}

export function configKeysPage(): string {
  const tableOf = ({ path }: Key) => /^[\w-]+/.exec(path)![0];
  const groups = [...Map.groupBy(configKeys(), tableOf)];
  const section = (title: string, keys: Key[]) =>
    [`## ${title}`, "", "| Key | Type | Default | Meaning |", "| --- | --- | --- | --- |"]
      .concat(keys.map(row), "").join("\n");
  return [
    INTRODUCTION,
    section("Single keys", groups.flatMap(([, keys]) => keys.length === 1 ? keys : [])),
    ...groups.flatMap(([name, keys]) => keys.length > 1 ? section(`\`${name}\``, keys) : []),
  ].join("\n");
}

if (import.meta.main) Deno.writeTextFileSync("docs/config-keys.md", configKeysPage());
