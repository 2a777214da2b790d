/** The files of a release: the executables, an install script made for them, and checksums. */

import { Failure } from "../../lib/errors.ts";
import { stat } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { join } from "node:path";

export const TARGETS: readonly string[] = [
  "x86_64-unknown-linux-gnu",
  "aarch64-unknown-linux-gnu",
  "x86_64-apple-darwin",
  "aarch64-apple-darwin",
];

export interface Asset {
  name: string;
  bytes: Uint8Array<ArrayBuffer>;
  sum: string;
}

async function asset(name: string, content: string | Asset["bytes"]): Promise<Asset> {
  const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
  return { name, bytes, sum: await sha256(bytes) };
}

/** As `sha256sum` writes them. */
const checksums = (assets: readonly Asset[]): string =>
  assets.map(({ sum, name }) => `${sum}  ${name}`).join("\n");

/** `downloads` is the address at which the files will be. */
export async function gatherAssets(folder: string, downloads: string): Promise<Asset[]> {
  const missing = TARGETS.filter((target) => !stat(join(folder, `sandbox-${target}`))?.size);
  if (missing.length) {
    throw new Failure(
      `${folder} has no executable for ${missing.join(", ")}`,
      "`scripts/build --target TRIPLE` makes one.",
    );
  }
  const executables = await Promise.all(
    TARGETS.map((target) => `sandbox-${target}`).map((name) =>
      asset(name, Deno.readFileSync(join(folder, name)))
    ),
  );
  const script = Deno.readTextFileSync(new URL("../install", import.meta.url))
    .replace("@DOWNLOADS@", downloads).replace("@CHECKSUMS@", checksums(executables));
  const files = [...executables, await asset("install.sh", script)];
  return [...files, await asset("SHA256SUMS", `${checksums(files)}\n`)];
}
