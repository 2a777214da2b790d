/** Runs a sandbox's mirrors: in its supervisor, or for a moment in a command while it is stopped. */

import { describeError } from "../../lib/errors.ts";
import {
  isWithin,
  list,
  makePrivateFolder,
  readText,
  remove,
  stat,
  writeAtomic,
} from "../../lib/files.ts";
import { lock } from "../../lib/lock.ts";
import { appendLog } from "../../lib/log.ts";
import { join, relative } from "../../lib/path.ts";
import { selfCommand, selfFootprint } from "../../lib/self.ts";
import { Bell, sleep } from "../../lib/time.ts";
import { shownInPlace } from "../engine/container.ts";
import { hostBinds } from "../image/host_image.ts";
import { HELPER_IMAGE } from "../image/helper.ts";
import { findGuards } from "../workspace/guards.ts";
import { Agreement } from "../workspace/mirror/agreement.ts";
import { Filter, neverFlowsBack } from "../workspace/mirror/filter.ts";
import { makeFirstCopy } from "../workspace/mirror/first_copy.ts";
import { CLOCK_TICK_MS, FolderEnd } from "../workspace/mirror/folder_end.ts";
import { Mirror } from "../workspace/mirror/mirror.ts";
import { RemoteEnd } from "../workspace/mirror/remote.ts";
import { Tree } from "../workspace/mirror/tree.ts";
import { type Answer, type Ask, asksFolder } from "./mirror_asks.ts";
import { userNamespace } from "./plan.ts";
import type { MirrorRecord, Sandbox } from "./sandbox.ts";
import { claimVolume } from "./volumes.ts";

/** Who owns the copy: the user, as in a live workspace, unless the agent is root. */
function keeperOf({ record: { account }, slot: { host } }: Sandbox): { uid: number; gid: number } {
  return account.uid === 0 ? account : host;
}

export async function claimCopies(sandbox: Sandbox, labels: Record<string, string>): Promise<void> {
  for (const { volume } of sandbox.record.mirrors ?? []) {
    await claimVolume(sandbox, volume, keeperOf(sandbox), labels);
  }
}

/** Whatever links the agent lays, this container has nothing but the copy for them to lead to. */
function keeperArgv(
  sandbox: Sandbox,
  { volume }: MirrorRecord,
  command: string[],
): Promise<string[]> {
  const { uid, gid } = keeperOf(sandbox);
  const { paths, env } = selfFootprint();
  return sandbox.engine.throwawayArgv({
    image: HELPER_IMAGE,
    command,
    network: "none",
    user: `${uid}:${gid}`,
    userns: userNamespace(sandbox.record.engine, sandbox.record.account),
    caps: uid === 0 ? ["DAC_OVERRIDE", "FOWNER"] : [],
    binds: [
      ...hostBinds(),
      ...paths.map(shownInPlace),
      { source: volume, target: "/copy", readonly: false, isVolume: true },
    ],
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
    const unpack = await keeperArgv(sandbox, spec, ["tar", "-x", "--no-same-owner", "-C", "/copy"]);
    using tree = openTree(sandbox, spec, () => {});
    await makeFirstCopy(tree, agreementOf(sandbox, spec), unpack);
  }
}

class Session implements AsyncDisposable {
  readonly #stack = new AsyncDisposableStack();
  readonly #mirrors: [MirrorRecord, Mirror][] = [];
  #guardedAt?: string;

  constructor(readonly sandbox: Sandbox) {}

  async open(onChange: () => void): Promise<void> {
    const { slot, record } = this.sandbox;
    this.#stack.use(await lock(slot.path("mirror.lock")));
    for (const spec of record.mirrors!) {
      const settings = JSON.stringify({ exclude: spec.exclude, covered: spec.covered });
      const keeper = await keeperArgv(this.sandbox, spec, [
        ...selfCommand(),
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
    const { slot } = this.sandbox;
    const signs = [
      slot.path("record.json"),
      ...this.#mirrors.map(([{ source }]) => join(source, ".git/config")),
    ];
    const guardedAt = JSON.stringify(signs.map((path) => stat(path)?.ctime));
    if (guardedAt === this.#guardedAt) return;
    const { project, configFiles: files, askedBinds } = (slot.load() ?? this.sandbox).record;
    const { paths } = await findGuards({ project, files }, askedBinds, slot.host.home);
    for (const [{ source, readonly }, mirror] of this.#mirrors) {
      const guarded = paths.filter((path) => isWithin(path, source)).map((path) =>
        relative(source, path)
      );
      mirror.isOneWay = readonly || paths.some((path) => isWithin(source, path))
        ? () => true
        : neverFlowsBack(guarded);
    }
    this.#guardedAt = guardedAt;
  }

  /** Says whether another round is needed. */
  async round(): Promise<boolean> {
    await this.#followGuards();
    return (await Promise.all(this.#mirrors.map(([, mirror]) => mirror.round(false)))).includes(
      true,
    );
  }

  async answer({ resolve }: Ask): Promise<Answer> {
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

export async function answerAlone(sandbox: Sandbox, ask: Ask): Promise<Answer> {
  await using session = new Session(sandbox);
  await session.open(() => {});
  return await session.answer(ask);
}

export async function mirrorContinually(sandbox: Sandbox, ending: AbortSignal): Promise<void> {
  const { slot } = sandbox;
  const bell = new Bell();
  const folder = asksFolder(slot);
  makePrivateFolder(folder);
  using asks = Deno.watchFs(folder);
  (async () => {
    for await (const { paths } of asks) {
      if (paths.some((path) => path.endsWith(".ask"))) bell.ring();
    }
  })().catch(() => {});
  ending.addEventListener("abort", () => bell.ring());
  const answerAll = async (answer: (ask: Ask) => Promise<Answer> | Answer) => {
    const waiting = list(folder).filter((name) => name.endsWith(".ask")).map((name) =>
      join(folder, name)
    );
    for (const path of waiting) {
      const text = JSON.stringify(await answer(JSON.parse(readText(path) ?? "{}")));
      try {
        writeAtomic(path.replace(/ask$/, "answer"), text);
      } finally {
        // On a full disk, this is all that tells the asker to stop waiting.
        remove(path);
      }
    }
    return waiting.length > 0;
  };
  for (let failures = 0; !ending.aborted;) {
    try {
      await using session = new Session(sandbox);
      await session.open(() => bell.ring());
      while (!ending.aborted) {
        const hasAnswered = await answerAll((ask) => session.answer(ask));
        // An edit is left to age, so that its time can be relied on and a burst is taken as one.
        if (!hasAnswered) await sleep(CLOCK_TICK_MS);
        if (hasAnswered || !await session.round()) await bell.wait();
        failures = 0;
      }
    } catch (error) {
      appendLog(slot.path("supervisor.log"), `mirror: ${describeError(error)}`);
      // The first failure may only be a container that was killed, and a new one is tried at once.
      if (failures++ === 0) continue;
      await answerAll(() => ({ conflicts: [], error: describeError(error) })).catch(() => {});
      await bell.wait(Math.min(2 ** failures, 60) * 1000);
    }
  }
}
