/** Our store of the agents' programs, of hard links where it can be. Sandboxes share it, read-only. */

import { changedAt, list, lstat, remove } from "../../../lib/files.ts";
import { lock } from "../../../lib/lock.ts";
import { basename, dirname, join } from "node:path";
import { programStore } from "../../config/tables/tool_places.ts";
import type { Host } from "../../host/user.ts";
import type { Spare } from "../../sandbox/feature.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { Filler, makeFolder } from "../toolchains/store.ts";
import type { Installation } from "./installation.ts";
import { select } from "./packing.ts";
import { AGENTS } from "./slices.ts";

/** An older version may still be running. */
const KEPT_VERSIONS = 3;

export async function storeProgram({ parts }: Installation, folder: string): Promise<void> {
  const [store, draft] = [dirname(folder), join(dirname(folder), ".draft")];
  using _ = await lock(`${store}.lock`);
  if (lstat(folder)) return;
  makeFolder(store);
  remove(draft);
  const filler = new Filler(select);
  for (const { source, path } of parts) {
    const [steps, info] = [path.split("/"), lstat(source)!];
    steps.forEach((_, index) => makeFolder(join(draft, ...steps.slice(0, index))));
    if (info.isDirectory) filler.fill(source, join(draft, path), steps);
    else filler.put(source, join(draft, path), info);
  }
  Deno.renameSync(draft, folder);
  const name = basename(folder).split("@")[0];
  list(store).filter((it) => it.startsWith(`${name}@`)).map((it) => join(store, it))
    .sort((a, b) => changedAt(b) - changedAt(a)).slice(KEPT_VERSIONS).forEach((it) => remove(it));
}

export function sparePrograms(host: Host, staying: readonly Sandbox[]): Spare[] {
  const used = staying.flatMap((it) => Object.entries(it.read(AGENTS)))
    .map(([name, { program }]) => `${name}@${program}`);
  return list(programStore(host)).filter((it) => !used.includes(it) && it[0] !== ".")
    .map((it) => join(programStore(host), it))
    .map((path) => ({
      what: `the program kept in ${path}`,
      remove: () => Promise.resolve(remove(path)),
    }));
}
