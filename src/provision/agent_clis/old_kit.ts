/** The first release mounted an agent's files from a folder in memory. Its containers still need that. */

import { Failure } from "../../../lib/errors.ts";
import { list, lstat, makePrivateFolder, remove } from "../../../lib/files.ts";
import { dirname, join } from "node:path";
import type { Config } from "../../config/model.ts";
import { writableFolders } from "../../config/resolve/mounts.ts";
import type { Bind } from "../../engine/container.ts";
import type { Host } from "../../host/user.ts";
import { Instructions } from "./instructions.ts";

export interface OldKit {
  folder: string;
  /** By tool. */
  commands: Record<string, unknown>;
  volumes: Bind[];
  /** Copies in `folder`, each with the file or folder of the user's that it is made from. */
  copies: (Bind & { from: string; isFolder?: boolean; loginOf?: string })[];
}

/** It shared a login's access token. That is brokered now. */
export function emptyOldLogins({ copies }: OldKit): void {
  for (const { source, loginOf } of copies) {
    if (loginOf && lstat(source)) Deno.writeTextFileSync(source, "{}");
  }
}

/** Before each start. */
export function layOutOldKit({ folder, copies }: OldKit, config: Config, host: Host): void {
  makePrivateFolder(folder);
  const { isDirectory, uid, mode } = lstat(folder)!;
  if (!isDirectory || uid !== host.uid || mode! & 0o077) {
    throw new Failure(`${folder} is not a private folder of yours`, "Add --rebuild.");
  }
  list(folder).forEach((name) => remove(join(folder, name)));
  Deno.mkdirSync(join(folder, "bin"));
  for (const { source, from, isFolder, loginOf } of copies) {
    if (isFolder) Deno.mkdirSync(source);
    else Deno.writeTextFileSync(source, loginOf ? "{}" : "");
    const found = new Instructions(writableFolders(config));
    if (!loginOf) found.add(from, source);
    for (const file of found.files) {
      Deno.mkdirSync(dirname(file.path), { recursive: true });
      Deno.copyFileSync(file.from, file.path);
    }
  }
}
