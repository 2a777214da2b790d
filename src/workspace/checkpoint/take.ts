/** Takes a checkpoint. Nothing is written in the project or its repository. */

import type { Bytes } from "../../../lib/bytes.ts";
import type { Host } from "../../host/user.ts";
import { inspect, readSmall } from "./disk.ts";
import { isIgnoreFile, KEEP_IGNORE_FILES, rulesWithin } from "./ignore_rules.ts";
import { prune } from "./prune.ts";
import { ProjectRepository } from "./repository.ts";
import { Scan } from "./scan.ts";
import type { Checkpoint, Skipped, Store } from "./store.ts";

async function readRules(root: string, files: ReadonlySet<Bytes>): Promise<Bytes> {
  const onDisk = await inspect(root, files);
  let rules = "";
  // A deeper file outranks those above it, and so must come later.
  for (const path of [...files].sort().sort((a, b) => a.length - b.length)) {
    if (onDisk.get(path)?.kind === "file") rules += rulesWithin(path, await readSmall(root, path));
  }
  return rules + KEEP_IGNORE_FILES;
}

/** Lists again for as long as new ignore files turn up, so that nothing ignored is ever stored. */
async function listByOwnRules(scan: Scan, outerRules: Bytes) {
  const files = new Set([".gitignore", ...scan.knownIgnoreFiles]);
  while (true) {
    const rules = outerRules + await readRules(scan.store.root, files);
    const others = await scan.others(rules);
    const more = others.paths.filter((path) => isIgnoreFile(path) && !files.has(path));
    if (!more.length) return { rules, others };
    more.forEach((path) => files.add(path));
  }
}

const contentOf = ({ tree, modes, skipped, rules }: Omit<Checkpoint, "id" | "takenAt">) =>
  JSON.stringify([tree, modes, skipped, rules]);

/** `top` is the repository's folder. Returns what is left out, and was not the last time. */
export async function take(
  host: Host,
  store: Store,
  top: string,
  command: string,
): Promise<Skipped[]> {
  using _ = await store.lock();
  const repository = await ProjectRepository.open(host, top, store.root);
  const { settings, outerRules } = repository;
  const scan = new Scan(store, settings);
  const [changed, { rules, others }, tracked, head] = await Promise.all([
    scan.changed(),
    listByOwnRules(scan, outerRules),
    repository.tracked(),
    repository.head(),
  ]);
  const record = await scan.finish(rules, tracked, changed, others);
  const content = { ...record, rules, settings, command, head };
  const last = store.all().next().value;
  // Starts that changed nothing must not push older checkpoints out.
  const isRepeat = last && !last.undone && contentOf(last) === contentOf(content);
  store.save(content, isRepeat ? last.id : undefined);
  if (!isRepeat) await prune(store);
  const known = new Set(last?.skipped.map(({ path }) => path));
  return record.skipped.filter(({ path }) => !known.has(path));
}
