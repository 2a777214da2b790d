/** devcontainer.json and an image's `devcontainer.metadata` label, from text to checked data. */

import * as jsonc from "jsonc-parser";
import * as z from "zod";
import { closest } from "../../../lib/suggest.ts";
import { text } from "../schema/fields.ts";
import { formatKey, type KeyPath, type Problem } from "../problems/problem.ts";
import { jsonHint } from "../problems/syntax_hints.ts";
import { conform } from "../read/validate.ts";

const MAX_NESTING = 32;

const words = z.array(text);
const simpleCommand = z.union([text, words]);
const command = z.union([text, words, z.record(z.string(), simpleCommand)]).nullable();
const scalar = z.union([text, z.number().transform(String), z.boolean().transform(String)]);
const port = z.union([text, z.number().transform(String)]);

const mount = z.union([
  text,
  z.object({ type: text.default("volume"), source: text.optional(), target: text }),
]);

/** What a label's entries may have too. */
const shared = {
  onCreateCommand: command,
  updateContentCommand: command,
  postCreateCommand: command,
  postStartCommand: command,
  postAttachCommand: command,
  containerEnv: z.record(z.string(), scalar),
  remoteEnv: z.record(z.string(), scalar.nullable()),
  containerUser: text,
  remoteUser: text,
  userEnvProbe: text,
  mounts: z.array(mount),
  forwardPorts: z.array(port),
  capAdd: words,
  securityOpt: words,
  privileged: z.boolean(),
  overrideCommand: z.boolean(),
};

const entry = z.object({ ...shared, id: text, entrypoint: text }).partial();

const option = z.union([text, z.boolean(), z.number().transform(String)]);

const file = z.object({
  ...shared,
  image: text,
  build: z.object({
    dockerfile: text,
    context: text,
    args: z.record(z.string(), scalar),
    target: text,
    options: words,
  }).partial(),
  dockerFile: text,
  context: text,
  features: z.record(z.string(), z.union([text, z.boolean(), z.record(z.string(), option)])),
  overrideFeatureInstallOrder: words,
  dockerComposeFile: z.union([text.transform((one) => [one]), words]),
  service: text,
  runServices: words,
  workspaceFolder: text,
  workspaceMount: text,
  appPort: z.union([port.transform((one) => [one]), z.array(port)]),
  runArgs: words,
  initializeCommand: command,
}).partial();

/** These are for editors and hosted services, or ask for what a sandbox does anyway. */
const IGNORED = `$schema name customizations extensions settings devPort portsAttributes
  otherPortsAttributes hostRequirements init shutdownAction updateRemoteUserUID waitFor secrets`
  .split(/\s+/);

export type Metadata = z.output<typeof entry>;
export type LifecycleCommand = z.output<typeof command>;
export type Document = z.output<typeof file> & { unknownKeys?: string[] };

/** The parser calls itself for each level. */
function isTooDeep(source: string): boolean {
  const scanner = jsonc.createScanner(source, true);
  for (let depth = 0; depth <= MAX_NESTING;) {
    scanner.scan();
    const first = source[scanner.getTokenOffset()];
    if (first === undefined) return false;
    if ("[{".includes(first)) depth++;
    if ("]}".includes(first)) depth = Math.max(depth - 1, 0);
  }
  return true;
}

function lineOf(source: string, offset: number): number {
  return source.slice(0, offset).split("\n").length;
}

function nodesOf(node: jsonc.Node, path: KeyPath = []): [string, jsonc.Node][] {
  const children = (node.children ?? []).flatMap((child, index) =>
    node.type === "array"
      ? nodesOf(child, [...path, index])
      : nodesOf(child.children![1]!, [...path, child.children![0]!.value])
  );
  return [[formatKey(path), node], ...children];
}

export function parseDocument(
  source: { file: string; text: string },
): { settings: Document; problems: Problem[] } {
  const refuse = (message: string, line?: number) => ({
    settings: {},
    problems: [{ file: source.file, line, message }],
  });
  if (isTooDeep(source.text)) return refuse(`nests deeper than the limit of ${MAX_NESTING}`);
  const errors: jsonc.ParseError[] = [];
  const tree = jsonc.parseTree(source.text, errors, { allowTrailingComma: true });
  if (errors[0]) {
    const { error, offset } = errors[0];
    const reason = jsonc.printParseErrorCode(error).replace(/\B[A-Z]/g, " $&").toLowerCase();
    // Other errors name their cause themselves.
    const hint = /symbol|string/.test(reason) ? jsonHint(source.text.slice(offset)) : "";
    return refuse(`not valid JSON: ${reason}${hint}`, lineOf(source.text, offset));
  }
  if (tree?.type !== "object") return refuse("must be a JSON object, in { }");
  const data = jsonc.getNodeValue(tree);
  const { settings, problems } = conform({ file: source.file }, data, file);
  const nodes = new Map(problems.length ? nodesOf(tree) : []);
  const known = [...Object.keys(file.shape), ...IGNORED];
  const unknownKeys = Object.keys(data).filter((key) => !known.includes(key)).slice(0, 20)
    .map((key) => [key, closest(key, known)])
    .map(([key, guess]) => guess ? `${key} (did you mean "${guess}"?)` : key!);
  return {
    settings: { ...settings, unknownKeys },
    problems: problems.map((it) => ({
      ...it,
      line: nodes.has(it.key!) ? lineOf(source.text, nodes.get(it.key!)!.offset) : undefined,
      message: it.message.replace("a table", "an object in { }"),
    })),
  };
}

/** A label is not the user's to correct. So an entry that cannot be read is null, and no error. */
export function parseLabel(label: string): (Metadata | null)[] {
  try {
    if (isTooDeep(label)) return [null];
    return [JSON.parse(label)].flat().map((it) => entry.safeParse(it).data ?? null);
  } catch {
    return [null];
  }
}
