/** The groups by which the user may write a project that is not all their own. */

import { ifReadable, lstat, walk } from "../../../lib/files.ts";
import { join } from "node:path";
import { run } from "../../../lib/process.ts";
import { isRemade } from "../../config/tables/remade.ts";
import type { Host } from "../../host/user.ts";

/** These are about the machine, and never about a team. */
const PRIVILEGED =
  /^(root|wheel|sudo|adm|admin|docker|podman|lxd|incus.*|libvirt.*|kvm|disk|kmem|shadow|tty|input)$/;
const MAX_ENTRIES = 2000;

/** `refused` are the names of those that it would need, and may not have. */
export async function projectGroups(
  source: string,
  { uid, gid }: Host,
): Promise<{ ids: number[]; refused: string[] }> {
  const owners = new Set<number>();
  const note = (path: string) => {
    const info = ifReadable(() => lstat(path));
    if (info && !info.isSymlink && info.uid !== uid && info.gid !== gid && info.mode! & 0o020) {
      owners.add(info.gid!);
    }
  };
  if (uid !== 0) {
    note(source);
    walk(
      source,
      MAX_ENTRIES,
      ({ name }, folder) => (note(join(folder, name)), name !== ".git" && !isRemade(name)),
    );
  }
  if (!owners.size) return { ids: [], refused: [] };
  const own = [
    ...(await run(["id"])).stdout.split(" groups=")[1]!.matchAll(/(\d+)(?:\(([^)]*)\))?/g),
  ]
    .map(([, id, name = id]) => ({ id: Number(id), name: name! })).filter(({ id }) =>
      owners.has(id)
    );
  const { passed = [], refused = [] } = Object.groupBy(
    own,
    ({ id, name }) => !id || PRIVILEGED.test(name) ? "refused" : "passed",
  );
  return { ids: passed.map(({ id }) => id), refused: refused.map(({ name }) => name) };
}
