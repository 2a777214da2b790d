/** Runs a sandbox's mirrors: in its supervisor, or for a moment in a command while it is stopped. */

import { describeError } from "../../../lib/errors.ts";
import { changedAt, isWithin, makePrivateFolder } from "../../../lib/files.ts";
import { lock } from "../../../lib/lock.ts";
import { appendLog } from "../../../lib/log.ts";
import { join, relative } from "node:path";
import { Bell, sleep } from "../../../lib/time.ts";
import { helperContainer } from "../../image/helper.ts";
import { ownProgram } from "../../image/own_program.ts";
import { findGuards } from "../../workspace/guards.ts";
import { Agreement } from "../../workspace/mirror/agreement.ts";
import { Filter, neverFlowsBack } from "../../workspace/mirror/filter.ts";
import { makeFirstCopy } from "../../workspace/mirror/first_copy.ts";
import { CLOCK_TICK_MS, FolderEnd } from "../../workspace/mirror/folder_end.ts";
import { Mirror } from "../../workspace/mirror/mirror.ts";
import { RemoteEnd } from "../../workspace/mirror/remote.ts";
import { Tree } from "../../workspace/mirror/tree.ts";
import { keeperView, userNamespace } from "../plan/containers.ts";
import type { MirrorRecord, Sandbox } from "../sandbox.ts";
import { type Flush, type Flushed, STOPPED } from "../supervisor/protocol.ts";
import { claimVolume } from "../start/volumes.ts";
import { traitsOf } from "../../engine/traits.ts";

/** Who owns the copy: the user, as in a live workspace, unless the agent is root. */
function keeperOf(
  { record: { account, engine }, slot: { host } }: Sandbox,
): { uid: number; gid: number } {
  return account.uid === 0 || !traitsOf(engine).sharesFiles ? account : host;
}

export async function claimCopies(sandbox: Sandbox, labels: Record<string, string>): Promise<void> {
  for (const { volume } of sandbox.record.mirrors ?? []) {
    await claimVolume(sandbox, volume, keeperOf(sandbox), labels);
  }
}

async function keeperArgv(
  sandbox: Sandbox,
  { volume }: MirrorRecord,
  commandFor: (self: string[]) => string[],
): Promise<string[]> {
  const { engine, record } = sandbox;
  const view = keeperView(volume, keeperOf(sandbox));
  const helper = helperContainer(engine.facts, "helper-host");
  const { image, binds, command, env } = await ownProgram(engine, helper);
  return engine.throwawayArgv({
    ...view,
    image,
    command: commandFor(command),
    userns: userNamespace(record.engine, record.account),
    binds: [...binds, ...view.binds!],
    extra: Object.entries(env).map(([name, value]) => `--env=${name}=${value}`),
  });
}

function openTree({ slot }: Sandbox, spec: MirrorRecord, onChange: () => void): Tree {
  const cookies = slot.path(`cookies-${spec.volume}`);
  makePrivateFolder(cookies);
  return new Tree(spec.source, new Filter(spec), cookies, onChange);
}

const agreementOf = ({ slot }: Sandbox, { volume }: MirrorRecord): Agreement =>
  new Agreement(slot.path(`${volume}.jsonl`));

export async function fillCopies(sandbox: Sandbox): Promise<void> {
  for (const spec of sandbox.record.mirrors!) {
    const unpack = await keeperArgv(
      sandbox,
      spec,
      () => ["tar", "-x", "--no-same-owner", "-C", "/copy"],
    );
    using tree = openTree(sandbox, spec, () => {});
    await makeFirstCopy(tree, agreementOf(sandbox, spec), unpack);
  }
}

class Session implements AsyncDisposable {
  readonly #stack = new AsyncDisposableStack();
  readonly #mirrors: [MirrorRecord, Mirror][] = [];
  #signs: string[] = [];
  #guardedAt = -1;

  constructor(readonly sandbox: Sandbox) {}

  async open(onChange: () => void): Promise<void> {
    const { slot, record } = this.sandbox;
    this.#stack.use(await lock(slot.path("mirror.lock")));
    for (const spec of record.mirrors!) {
      const settings = JSON.stringify({ exclude: spec.exclude, covered: spec.covered });
      const keeper = await keeperArgv(this.sandbox, spec, (self) => [
        ...self,
        "__copy",
        "/copy",
        "/tmp/cookies",
        settings,
      ]);
      const copy = this.#stack.use(new RemoteEnd(keeper, onChange));
      const host = new FolderEnd(this.#stack.use(openTree(this.sandbox, spec, onChange)));
      this.#mirrors.push([
        spec,
        new Mirror({ host, copy }, agreementOf(this.sandbox, spec), () => true),
      ]);
    }
  }

  /** The hooks path and the config's files may change while we run. */
  async #followGuards(): Promise<void> {
    // Nothing may be written to a folder that has taken the project's place.
    if (!await this.sandbox.hasProject()) throw new Error("the project is no longer at its path");
    const { slot } = this.sandbox;
    const began = Date.now() - CLOCK_TICK_MS;
    if ([slot.path("record.json"), ...this.#signs].every((it) => changedAt(it) < this.#guardedAt)) {
      return;
    }
    const { project, configFiles: files, askedBinds } = (slot.load() ?? this.sandbox).record;
    const { paths, signs } = await findGuards({ project, files }, askedBinds, slot.host.home);
    for (const [{ source, readonly }, mirror] of this.#mirrors) {
      const guarded = paths.filter((path) => isWithin(path, source)).map((path) =>
        relative(source, path)
      );
      mirror.isOneWay = readonly || paths.some((path) => isWithin(source, path))
        ? () => true
        : neverFlowsBack(guarded);
    }
    [this.#signs, this.#guardedAt] = [signs, began];
  }

  /** Says whether another round is needed. */
  async round(): Promise<boolean> {
    await this.#followGuards();
    return (await Promise.all(this.#mirrors.map(([, mirror]) => mirror.round(false)))).includes(
      true,
    );
  }

  async answer({ resolve }: Flush): Promise<Flushed> {
    await this.#followGuards();
    const conflicts = await Promise.all(this.#mirrors.map(async ([{ source }, mirror]) => {
      let found = await mirror.flush();
      const chosen = found.filter(({ path }) => resolve?.paths.includes(join(source, path)));
      for (const { path } of chosen) mirror.choose(path, resolve!.winner);
      if (chosen.length) found = await mirror.flush();
      return found.map((conflict) => ({ ...conflict, path: join(source, conflict.path) }));
    }));
    return { conflicts: conflicts.flat() };
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#stack.disposeAsync();
  }
}

export async function answerAlone(sandbox: Sandbox, ask: Flush): Promise<Flushed> {
  await using session = new Session(sandbox);
  await session.open(() => {});
  return await session.answer(ask);
}

/** In the supervisor: keeps the copies in step, and answers each flush between two rounds. */
export class Mirroring {
  readonly #bell = new Bell();
  readonly #waiting: [Flush, (answer: Flushed) => void][] = [];
  #hasEnded = false;

  constructor(readonly sandbox: Sandbox) {}

  flush(request: Flush): Promise<Flushed> {
    if (this.#hasEnded) return Promise.resolve({ conflicts: [], error: STOPPED });
    this.#bell.ring();
    return new Promise((resolve) => this.#waiting.push([request, resolve]));
  }

  #failAll(error: string): void {
    for (const [, reply] of this.#waiting.splice(0)) reply({ conflicts: [], error });
  }

  async #keepInStep(ending: AbortSignal, onRound: () => void): Promise<void> {
    await using session = new Session(this.sandbox);
    await session.open(() => this.#bell.ring());
    while (!ending.aborted) {
      const hasAnswered = this.#waiting.length > 0;
      for (let next; (next = this.#waiting[0]); this.#waiting.shift()) {
        next[1](await session.answer(next[0]));
      }
      // An edit is left to age, so that its time can be relied on and a burst is taken as one.
      if (!hasAnswered) await sleep(CLOCK_TICK_MS);
      if (hasAnswered || !await session.round()) await this.#bell.wait();
      onRound();
    }
  }

  async run(ending: AbortSignal): Promise<void> {
    ending.addEventListener("abort", () => this.#bell.ring());
    for (let failures = 0; !ending.aborted;) {
      await this.#keepInStep(ending, () => failures = 0).catch(async (error) => {
        appendLog(this.sandbox.slot.path("supervisor.log"), `mirror: ${describeError(error)}`);
        // The first failure may only be a container that was killed, and a new one is tried at once.
        if (failures++ === 0) return;
        this.#failAll(describeError(error));
        await this.#bell.wait(Math.min(2 ** failures, 15) * 1000);
      });
    }
    this.#hasEnded = true;
    this.#failAll(STOPPED);
  }
}
