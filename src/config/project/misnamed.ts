import { join } from "node:path";
import { lstat } from "../../../lib/files.ts";
import type { Project } from "./locate.ts";

/** With one of these the user takes the project for configured, and the defaults apply. */
const MISNAMED = ["Sandbox.toml", ".sandbox.toml", "sandbox.toml.txt", "sandbox.tml", "alca.toml"];

export function misnamedFiles({ root, formats }: Project): string[] {
  const name = !formats.length && MISNAMED.find((it) => lstat(join(root, it)));
  const right = name === "alca.toml" ? ".alca.toml" : "sandbox.toml";
  return name ? [`${name} is not read, so the defaults apply. The config's name is ${right}.`] : [];
}
