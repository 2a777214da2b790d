/** Settings made from the published schema, so that a new key is generated without being named here. */

import * as fc from "fast-check";
import { tomlValue } from "../../src/config/write/export.ts";
import { jsonSchema, schema } from "../../src/config/schema/sandbox.ts";

export const SOURCES = [
  ...[".", "..", "src", "src/script", "cache", "vendor", "vendor/lib", "tree", ".githooks", "bare"],
  ...[".git", ".git/hooks", ".git/config", ".git/modules", "to-git", "to-keys", "../keys"],
  ...["private", "sandbox.toml", "$PLACE", "~/.ssh"],
];

export const TARGETS = [
  ...["/data", "/data/to-bin", "/app", "/usr/src/app", "/var/www", "/opt/app", "/home/agent/.npm"],
  ...["/usr/bin/sleep", "/usr", "/usr/local/lib", "/bin", "/sbin", "/lib", "/lib64", "/etc"],
  ...[
    "/etc/ld.so.preload",
    "/run",
    "/var",
    "/var/run",
    "/dev/init",
    "/opt",
    "/opt/tools/launchers",
  ],
  ...["~", "~/.npm", "~/.claude", "host"],
  ...["/home", "/home/agent", "/home/agent/.claude", "/workspace", "/workspace/node_modules"],
  ...["/workspace/.git", "/workspace/.git/config", "/workspace/.githooks", "/workspace/vendor"],
  ...["/workspace/src/to-bin", "/workspace/src/to-bin/sleep", "/workspace/sandbox.toml"],
];

/** Every word and path is tried at every key, and those that the schema takes there are kept. */
const WORDS = [
  ...[
    "a",
    "mine",
    "${TOKEN}",
    "${TERM}",
    "*",
    "!*.key",
    "private/",
    "host",
    "debian:12",
    "8g",
    "3.12",
  ],
  ...["registry.example/a", "KILL", "SYS_PTRACE", "10.0.0.1:22", "example.org", "80", "127.0.0.1"],
  ...["https://example.org", "jq", "cpu", "claude", "Dockerfile", "more.toml", "../keys/more.toml"],
];
const NAMES = ["a", "mine", "LD_PRELOAD", "PATH"];

function valuesOf(node, key) {
  if (node.enum || "const" in node) return fc.constantFrom(...node.enum ?? [node.const]);
  const types = Array.isArray(node.type) && node.type.map((type) => ({ type }));
  const forms = node.anyOf ?? node.oneOf ?? types;
  if (forms) return fc.oneof(...forms.map((form) => valuesOf(form, key)));
  if (node.type === "array") {
    return fc.array(valuesOf(node.items, key), { minLength: 1, maxLength: 2 });
  }
  if (node.type === "boolean") return fc.boolean();
  if (node.type === "integer" || node.type === "number") return fc.constantFrom(1, 2, 2000);
  if (node.type === "string") {
    const [source, target] = [SOURCES, TARGETS].map((it) => fc.constantFrom(...it));
    const pair = fc.tuple(source, target, fc.constantFrom("ro", "rw")).map((it) => it.join(":"));
    const fitting = WORDS.filter((it) => new RegExp(node.pattern ?? "").test(it));
    const any = fc.oneof(
      ...fitting.length ? [{ arbitrary: fc.constantFrom(...fitting), weight: 4 }] : [],
      { arbitrary: fc.oneof(source, target, fc.constant("${TOKEN}")), weight: 2 },
    );
    const container = fc.constantFrom("a", "mine");
    return { source, target, path: target, mounts: pair, "default-container": container }[key] ??
      any;
  }
  if (!node.properties) {
    const named = valuesOf(node.additionalProperties, key);
    return fc.dictionary(fc.constantFrom(...NAMES), named, { minKeys: 1, maxKeys: 1 });
  }
  const fields = Object.entries(node.properties).map(([name, it]) => [name, valuesOf(it, name)]);
  return fc.record(Object.fromEntries(fields), { requiredKeys: node.required ?? [] });
}

/** The keys that a line of TOML can set by itself. Tables of named entries get the name `a`. */
function keysOf(node, path = []) {
  if (node.properties && !node.required) {
    return Object.entries(node.properties).flatMap(([key, it]) => keysOf(it, [...path, key]));
  }
  return path[0] === "containers" && path.length === 1
    ? keysOf(node.additionalProperties, [...path, "a"])
    : [[path, node]];
}

/** By dotted key: lines of TOML that set it to a valid value. */
export const LINES = Object.fromEntries(
  await Promise.all(
    keysOf(jsonSchema()).map(async ([path, node]) => {
      // Most keys have few values, and a refusal is slow to word.
      const verdicts = new Map();
      const isValid = (value) =>
        verdicts.getOrInsertComputed(
          JSON.stringify(value),
          () =>
            schema.safeParse(path.reduceRight((inner, key) => ({ [key]: inner }), value)).success,
        );
      const tried = await fc.sample(valuesOf(node, path.at(-1)), { seed: 1, numRuns: 1000 });
      const lines = tried.filter(isValid).map((value) => `${path.join(".")} = ${tomlValue(value)}`);
      return [path.join("."), lines];
    }),
  ),
);
