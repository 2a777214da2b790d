/**
 * pnpm, bun and uv install by hard links to the user's store, so an edit in place inside would change
 * that package for all of the user's projects. In the supervisor, this gives the project copies. They
 * are made inside, where no link of the agent's can lead to anything else.
 */

import { describeError } from "../../../lib/errors.ts";
import { ifReadable, list, lstat, walk } from "../../../lib/files.ts";
import { join, relative } from "node:path";
import { stampOf } from "../../../lib/stamps.ts";
import { Queue } from "../../../lib/time.ts";
import { isRemade } from "../../config/tables/remade.ts";
import { inside } from "../../inside/runner.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { type Duty, type Supervision, TICK_MS } from "../../sandbox/supervision.ts";
import { COPY_LINKED, sharedFolders } from "./slices.ts";
import unlink from "./unlink.sh" with { type: "text" };

const MAX_ENTRIES = 20_000;
const LINKING_LOCKS = ["pnpm-lock.yaml", "bun.lock", "bun.lockb"];

/** A folder on the host that may have such installs, and its place inside. */
type Project = { source: string; target: string };

/** The top of each mount counts even before it has any. */
function projectsOf(sandbox: Sandbox): Project[] {
  return sharedFolders(sandbox).flatMap(({ source, target }) => {
    const found = new Set([source]);
    walk(source, MAX_ENTRIES, ({ name }, folder) => {
      if ([...LINKING_LOCKS, "pyproject.toml", ".venv"].includes(name)) found.add(folder);
      return name[0] !== "." && !isRemade(name);
    });
    return [...found].map((it) => ({ source: it, target: join(target, relative(source, it)) }));
  });
}

/** By its place inside, what shows that an install has changed each folder. */
function installsOf({ source, target }: Project): [string, string][] {
  const has = (name: string) => ifReadable(() => lstat(join(source, name)));
  const stamp = (folder: string, names: string[]): [string, string] => [
    join(target, folder),
    names.map((it) => stampOf(join(source, folder, it))).join(),
  ];
  const packagesIn = (venv: string) =>
    (ifReadable(() => list(join(source, venv, "lib"))) ?? []).map((it) =>
      `lib/${it}/site-packages`
    );
  return [
    ...has("node_modules") && [...LINKING_LOCKS, "node_modules/.pnpm"].some(has)
      ? [stamp("node_modules", [".", ".pnpm", ".bun", ".modules.yaml", "../bun.lock"])]
      : [],
    ...[".venv", "venv"].filter((it) => has(`${it}/pyvenv.cfg`))
      .map((it) => stamp(it, packagesIn(it))),
  ];
}

export class HardLinks implements Duty {
  readonly #queue = new Queue();
  /** The stamps at which a folder was seen to have none. */
  readonly #clean = new Map<string, string>();
  #projects: Project[] = [];
  #lastSeen = "";

  constructor(readonly supervision: Supervision) {
    supervision.answer(COPY_LINKED, async () => {
      supervision.wake();
      await supervision.started;
      const sandbox = supervision.current();
      if (!sandbox) return;
      this.#projects = projectsOf(sandbox);
      await this.#unlink(sandbox);
    });
  }

  #changed(): [string, string][] {
    return this.#projects.flatMap(installsOf).filter(([at, stamp]) =>
      this.#clean.get(at) !== stamp
    );
  }

  #unlink(sandbox: Sandbox): Promise<void> {
    return this.#queue.run(async () => {
      const changed = this.#changed();
      if (!changed.length) return;
      const { stdout } = await inside(sandbox).run(unlink, changed.map(([at]) => at));
      // If there were any, the install may still be under way.
      if (!stdout) changed.forEach(([at, stamp]) => this.#clean.set(at, stamp));
    });
  }

  /** An install that the user runs meanwhile is left alone until it has been quiet for a while. */
  watch(sandbox: Sandbox): Promise<void>[] {
    if (sandbox.record.running!.isReady) this.#projects = projectsOf(sandbox);
    return [this.supervision.keepChecking(async (sandbox) => {
      const before = this.#lastSeen;
      if ((this.#lastSeen = JSON.stringify(this.#changed())) !== before) return;
      await this.#unlink(sandbox).catch((error) => this.supervision.log(describeError(error)));
    }, TICK_MS)];
  }

  async check(sandbox?: Sandbox): Promise<{ isSound: boolean }> {
    // The long way round meets the failure again, and reports it.
    return { isSound: !!sandbox && await this.#unlink(sandbox).then(() => true, () => false) };
  }
}
