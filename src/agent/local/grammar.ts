/**
 * A tool's JSON Schema, as a grammar for its arguments. Given the schema itself, node-llama-cpp
 * would demand every optional property, force `null` for an `anyOf` and "" for most formats.
 * What is left out here, such as bounds and patterns, is for the tool to check.
 */

import type { Grammar } from "./library.ts";
import { type Fields, isFields } from "../json.ts";

const SCALARS = ["string", "number", "integer", "boolean", "null"];
const ANYTHING: Grammar = {
  oneOf: [
    ...["string", "number", "boolean", "null", "array"].map((type) => ({ type })),
    { type: "object", additionalProperties: true },
  ],
};
/** References that lead to each other many times over would otherwise swell without limit. */
const MOST_REFERENCES = 200;

const asList = (value: unknown): unknown[] => Array.isArray(value) ? value : [];
const either = (oneOf: Grammar[]): Grammar => oneOf.length === 1 ? oneOf[0]! : { oneOf };

export function toGrammar(root: Fields): Grammar {
  let references = 0;

  /** `within` holds the references that led here. */
  function convert(schema: unknown, within: string[]): Grammar {
    if (!isFields(schema)) return ANYTHING;
    const { description } = schema;
    return { ...shape(schema, within), ...(typeof description === "string" && { description }) };
  }

  function shape(schema: Fields, within: string[]): Grammar {
    const { $ref, type = schema.properties ? "object" : undefined } = schema;
    if (typeof $ref === "string") {
      if (within.includes($ref) || ++references > MOST_REFERENCES) return ANYTHING;
      const [base, ...steps] = $ref.split("/");
      const target = steps.reduce<unknown>(
        (at, step) => isFields(at) || Array.isArray(at) ? (at as Fields)[step] : undefined,
        root,
      );
      return base === "#" ? convert(target, [...within, $ref]) : ANYTHING;
    }
    const values = "const" in schema ? [schema.const] : asList(schema.enum);
    if (values.length && values.every((it) => it === null || typeof it !== "object")) {
      return { enum: values };
    }
    const all = asList(schema.allOf);
    const choices = asList(schema.anyOf ?? schema.oneOf ?? (all.length === 1 && all));
    if (choices.length && !schema.properties) {
      return either(choices.map((choice) => convert(choice, within)));
    }
    if (asList(type).length) {
      return either(asList(type).map((type) => shape({ ...schema, type }, within)));
    }
    if (type === "object") return object(schema, within);
    if (type === "array") return { type, items: convert(schema.items, within) };
    return typeof type === "string" && SCALARS.includes(type) ? { type } : ANYTHING;
  }

  function object(schema: Fields, within: string[]): Grammar {
    const { properties, additionalProperties: others = !properties } = schema;
    const required = asList(schema.required).map(String);
    const entries = Object.entries(isFields(properties) ? properties : {}).map(([key, value]) => {
      const grammar = convert(value, within);
      if (required.includes(key)) return [key, grammar];
      const { description, ...rest } = grammar;
      return [key, { description, oneOf: [rest, { type: "null" }] }];
    });
    return {
      type: "object",
      properties: Object.fromEntries(entries),
      additionalProperties: isFields(others) ? convert(others, within) : others === true,
      required,
    };
  }

  return convert({ type: "object", ...root }, []);
}

function alternatives(grammar: Grammar): Grammar[] {
  return grammar.oneOf?.flatMap(alternatives) ?? [grammar];
}

/** The model leaves an optional property out by writing `null`, which the tool must not see. */
export function withoutOmitted(value: unknown, grammar: Grammar = ANYTHING): unknown {
  if (Array.isArray(value)) {
    const items = alternatives(grammar).flatMap((it) => it.items ?? []);
    return value.map((item) => withoutOmitted(item, { oneOf: items }));
  }
  if (!isFields(value)) return value;
  const { properties = {}, required = [], additionalProperties: others } =
    alternatives(grammar).find(({ properties, additionalProperties }) =>
      properties && Object.keys(properties).every((key) => key in value) &&
      (additionalProperties || Object.keys(value).every((key) => key in properties))
    ) ?? {};
  return Object.fromEntries(
    Object.entries(value).flatMap(([key, item]) => {
      const own = Object.hasOwn(properties, key) ? properties[key] : undefined;
      if (own && item === null && !required.includes(key)) return [];
      return [[key, withoutOmitted(item, own ?? (typeof others === "object" ? others : ANYTHING))]];
    }),
  );
}
