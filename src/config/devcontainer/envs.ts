/** `containerEnv` and `remoteEnv`. */

import type { ImageFacts } from "../read/image_facts.ts";
import type { Settings } from "../schema/sandbox.ts";
import type { Metadata } from "./document.ts";
import {
  isText,
  type TextPart,
  type Translation,
  VARIABLE_NAME,
  withoutUnset,
} from "./translation.ts";

export type Envs = NonNullable<Settings["envs"]>;

/** As the model writes a value: text, or exactly one variable of this machine. */
export function modelValue(
  translation: Translation,
  name: string,
  parts: readonly TextPart[],
  names = VARIABLE_NAME,
): string | undefined {
  const [first] = parts;
  // This must not depend on whether it is set, or each terminal would want another container.
  const isPlainReference = parts.length === 1 && !isText(first!) && first!.fallback === undefined;
  const [only, ...rest] = isPlainReference ? parts : withoutUnset(parts);
  const leaveOut = (why: string) => void translation.leaveOut(`the variable ${name}`, why);
  if (!names.test(name)) return leaveOut("its name has a character that a variable's may not");
  if (only === undefined) return "";
  if (!isText(only) && !rest.length) return `\${${only.name}}`;
  const all = [only, ...rest];
  if (!all.every(isText)) return leaveOut("a variable of this machine must be the whole value");
  return all.join("").includes("${")
    ? leaveOut('its value has a "${" that means nothing here')
    : all.join("");
}

/** The sandbox adds to the image's PATH, so a list that extends it names it, and does not copy it. */
function extendingPath(text: string): string {
  return text.replace(/(?<=^|:)\$\{containerEnv:PATH\}(?=:|$)/g, () => "$PATH");
}

export function translateEnvs(
  translation: Translation,
  entries: readonly Metadata[],
  image?: ImageFacts,
): Envs {
  const last = (key: "containerEnv" | "remoteEnv") =>
    new Map(entries.flatMap((entry) => Object.entries(entry[key] ?? {})));
  const envs = new Map<string, Envs[string]>();
  const set = (name: string, parts: TextPart[], isFresh: boolean) => {
    const value = modelValue(translation, name, parts);
    if (value !== undefined) envs.set(name, { value, "override-on-enter": isFresh });
  };
  for (const [name, value] of Object.entries(image?.env ?? {})) {
    translation.containerEnv.set(name, [value]);
  }
  const fixed = [...last("containerEnv")].map(([name, text]) =>
    [name, translation.parts(text!)] as const
  );
  for (const [name, parts] of fixed) {
    translation.containerEnv.set(name, parts);
    set(name, parts, false);
  }
  for (const [name, text] of last("remoteEnv")) {
    if (text === null) continue;
    const isList = name === "PATH" && !envs.has(name);
    set(name, translation.parts(isList ? extendingPath(text) : text), true);
  }
  return Object.fromEntries(envs);
}
