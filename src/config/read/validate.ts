/** TOML text to settings, or to problems in the file's own terms. The only user of the schemas. */

import { parse, TomlError } from "smol-toml";
import * as z from "zod";
import { closest } from "../../../lib/suggest.ts";
import { type KeyPath, mayBeSecret, type Problem, problemAt } from "../problems/problem.ts";
import type { Settings } from "../schema/sandbox.ts";
import { pastingSlip, severalSlip } from "../problems/slips.ts";
import { syntaxHint } from "../problems/syntax_hints.ts";

const DIALECTS = {
  sandbox: async () => (await import("../schema/sandbox.ts")).schema,
  alcatraz: async () => (await import("../formats/alcatraz.ts")).schema,
  "outrig-global": async () => (await import("../formats/outrig.ts")).globalSchema,
  "outrig-repository": async () => (await import("../formats/outrig.ts")).repositorySchema,
  "outrig-image": async () => (await import("../formats/outrig.ts")).imageSchema,
  "alcatrazer-recipe": async () => (await import("../formats/alcatrazer.ts")).recipeSchema,
  "alcatrazer-developer": async () => (await import("../formats/alcatrazer.ts")).developerSchema,
} satisfies Record<string, () => Promise<z.ZodType<Settings>>>;

export type Dialect = keyof typeof DIALECTS;

const MAX_NESTING = 16;
const MAX_ISSUES = 100;

const TYPE_NAMES: Record<string, string> = {
  string: "a string in quotes",
  number: "a number",
  int: "a whole number",
  boolean: "true or false",
  array: "a list in [ ]",
  object: "a table",
  record: "a table",
};

type Issue = z.core.$ZodIssue;

interface Fault {
  path: KeyPath;
  message: string;
  isUnknownKey?: boolean;
  /** Unknown, and like none that is known. */
  isStrange?: boolean;
  isNewerFormat?: boolean;
}

/** Where one key tells the forms of a table apart, only the form that `data` has counts. */
function formsOf(union: z.ZodUnion, data: unknown): readonly z.core.$ZodType[] {
  if (!(union instanceof z.ZodDiscriminatedUnion)) return union.options;
  const key = union.def.discriminator;
  return union.options.filter((form) =>
    (form as z.ZodObject).shape[key].safeParse(valueAt(data, [key])).success
  );
}

/** The keys that a table may have at `path`. Some are in a schema only to be refused with a reason. */
function keysAt(schema: z.core.$ZodType, path: KeyPath, data: unknown): string[] {
  const [first, ...rest] = path;
  if (schema instanceof z.ZodPipe) return keysAt(schema.in, path, data);
  if (schema instanceof z.ZodOptional) return keysAt(schema.unwrap(), path, data);
  if (schema instanceof z.ZodUnion) {
    return formsOf(schema, data).flatMap((one) => keysAt(one, path, data));
  }
  if (first === undefined) {
    const isRefused = (it: unknown) =>
      it instanceof z.ZodOptional && it.unwrap() instanceof z.ZodUnknown;
    const shape = schema instanceof z.ZodObject ? schema.shape : {};
    return Object.keys(shape).filter((key) => !isRefused(shape[key]));
  }
  const inner = valueAt(data, [first]);
  if (schema instanceof z.ZodArray) return keysAt(schema.element, rest, inner);
  if (schema instanceof z.ZodRecord) return keysAt(schema.valueType, rest, inner);
  return schema instanceof z.ZodObject ? keysAt(schema.shape[first], rest, inner) : [];
}

function unknownKey(schema: z.ZodType, path: KeyPath, key: string, data: unknown): Fault {
  const keys = keysAt(schema, path, data).filter((known) => known !== key);
  const guess = closest(key, keys);
  const top = keysAt(schema, [], data);
  const tables = top.filter((table) => keysAt(schema, [table], data).includes(key));
  const hint = guess
    ? `did you mean "${guess}"?`
    : path.length && top.includes(key)
    ? "it belongs at the top of the file, above the first [table]"
    : tables.length
    ? `it belongs in ${tables.map((table) => `[${table}]`).join(" or ")}`
    : `the keys here are ${keys.join(", ")}`;
  return {
    path: [...path, key],
    message: `unknown key; ${hint}`,
    isUnknownKey: true,
    isStrange: !guess && !tables.length && !(path.length && top.includes(key)),
  };
}

function valueAt(data: unknown, path: KeyPath): unknown {
  return path.reduce((node, key) => (node as Record<string, unknown> | undefined)?.[key], data);
}

function explain(issue: Issue, above: KeyPath, schema: z.ZodType, data: unknown): Fault[] {
  const path = [...above, ...issue.path as KeyPath];
  const value = valueAt(data, path);
  const say = (message: string) => [{ path, message }];
  if (issue.code === "unrecognized_keys") {
    return issue.keys.slice(0, MAX_ISSUES).map((key) => unknownKey(schema, path, key, data));
  }
  if (value === undefined) return say("is missing; add it");
  if (issue.code === "invalid_type") return say(`must be ${TYPE_NAMES[issue.expected]}`);
  if (issue.code === "invalid_key") return say(issue.issues[0]!.message);
  if (issue.code === "invalid_value") {
    const guess = typeof value === "string" && closest(value, issue.values.map(String));
    return say(
      `must be one of ${issue.values.join(", ")}${guess ? `; did you mean "${guess}"?` : ""}`,
    );
  }
  if (issue.code === "invalid_union" && issue.errors.length) {
    // The forms of a value differ in type, so the one that was meant is the one whose type fits.
    const wanted = issue.errors.map(([first]) =>
      first?.code === "invalid_type" && !first.path.length ? TYPE_NAMES[first.expected] : undefined
    );
    const meant = issue.errors[wanted.indexOf(undefined)];
    return meant?.flatMap((inner) => explain(inner, path, schema, data)) ??
      say(`must be ${wanted.join(", or ")}`);
  }
  const isNewerFormat = issue.code === "too_big" && /^schema[-_]version$/.test(`${path}`);
  return [{ path, message: issue.message, isNewerFormat }];
}

/** No key takes a date, and a schema would take one for an empty table. Null fits nothing. */
function blankDates(table: Record<string, unknown>): void {
  for (const [key, value] of Object.entries(table)) {
    if (value instanceof Date) table[key] = null;
    else if (typeof value === "object") blankDates(value as Record<string, unknown>);
  }
}

/** Where a value or a key is refused, a slip in it is the likelier cause, so it is named too. */
function withSlip(fault: Fault, data: unknown): Fault {
  const { path, message, isUnknownKey } = fault;
  const key = path.at(-1);
  const value = isUnknownKey ? undefined : valueAt(data, path);
  const text = typeof value === "string" && !mayBeSecret(path, value) ? value : "";
  // A path may hold spaces and commas, and is looked for before it is taken for several.
  const isPath = /mounts|exclude|reveal|review-paths/.test(`${path}`) && !text.includes("\n");
  const isItem = typeof key === "number" && !isPath;
  const slip = pastingSlip(`${key}`) ?? pastingSlip(text) ??
    (isItem ? severalSlip(text.trim(), true) : undefined);
  return slip && !message.includes(slip)
    ? { ...fault, message: `${message.replace(/\??$/, (it) => it || ".")} It ${slip}` }
    : fault;
}

/** Takes out the keys of a later outrig's that we can do without, and names them. A slip stays in. */
async function setAside(data: Record<string, unknown>, schema: z.ZodType): Promise<string[]> {
  const { onlyTunes } = await import("../formats/outrig.ts");
  const faults = schema.safeParse(data).error?.issues.slice(0, MAX_ISSUES)
    .flatMap((issue) => explain(issue, [], schema, data)) ?? [];
  return faults.filter(({ isStrange, path }) => isStrange && onlyTunes(path)).map(({ path }) => {
    delete (valueAt(data, path.slice(0, -1)) as Record<string, unknown>)[path.at(-1)!];
    return path.join(".");
  });
}

/** With problems, `settings` holds the sound part of the file, so that checking can go on. */
export async function validate(
  source: { file: string; text: string },
  dialect: Dialect,
): Promise<{ settings: Settings; problems: Problem[]; notices?: string[] }> {
  let data: Record<string, unknown>;
  try {
    data = parse(source.text, { maxDepth: MAX_NESTING });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of the parser's message quotes the file, which may not be a config file at all.
    const reason = error.message.split("\n")[0]!.replace(/^Invalid TOML document: /, "");
    const message = `not valid TOML at column ${error.column}: ${reason}${
      syntaxHint(source.text, error)
    }`;
    return { settings: {}, problems: [{ file: source.file, line: error.line, message }] };
  }
  blankDates(data);
  const schema = await DIALECTS[dialect]();
  const unused = dialect.startsWith("outrig") ? await setAside(data, schema) : [];
  return {
    ...conform<Settings>(source, data, schema),
    ...unused.length && {
      notices: [
        `${source.file}: these keys are for outrig's own agent, and are left out: ${
          unused.join(", ")
        }`,
      ],
    },
  };
}

/** The same for data that has been parsed. Only TOML `text` gives the problems their lines. */
export function conform<T extends object>(
  source: { file: string; text?: string },
  data: Record<string, unknown>,
  schema: z.ZodType<T>,
): { settings: Partial<T>; problems: Problem[] } {
  const result = schema.safeParse(data);
  if (result.success) return { settings: result.data, problems: [] };

  const all = result.error.issues.slice(0, MAX_ISSUES)
    .flatMap((issue) => explain(issue, [], schema, data)).map((it) => withSlip(it, data));
  // A newer format explains every other fault, so it is reported alone.
  const newer = all.filter((it) => it.isNewerFormat);
  const faults = newer.length ? newer : all;
  const problems = faults.map(({ path, message, isUnknownKey }) =>
    problemAt(source, path, isUnknownKey ? undefined : valueAt(data, path), message)
  );
  const sound = Object.entries(data).filter(([key]) => !all.some(({ path }) => path[0] === key));
  return { settings: schema.safeParse(Object.fromEntries(sound)).data ?? {}, problems };
}
