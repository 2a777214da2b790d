/** The one background process of a running sandbox. It keeps the protections true between commands. */

import { claimPidFile } from "../../../lib/daemon.ts";
import { describeError } from "../../../lib/errors.ts";
import { remove, writeAtomic } from "../../../lib/files.ts";
import { isLocked, tryLock } from "../../../lib/lock.ts";
import { appendLog } from "../../../lib/log.ts";
import { Channel } from "../../../lib/messages.ts";
import { atSocket, closeQuietly, serve, type Stream } from "../../../lib/sockets.ts";
import { DamagedFile } from "../../../lib/stored.ts";
import { sleep, Wakeup } from "../../../lib/time.ts";
import { GIT_SOCKET } from "../../network/gateway/git/protocol.ts";
import type { Rules } from "../../network/gateway/protocol.ts";
import type { RemoteServer } from "../../workspace/remotes/server.ts";
import type { Mirroring } from "../../workspace/copy/mirroring.ts";
import { collectAll } from "../../provision/detached/collect.ts";
import { filesThenGit, hasGit, hasMirrors } from "../../workspace/sync/flush.ts";
import type { GitSync } from "../../workspace/live_git/sync.ts";
import type { Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { answer, type Parts } from "./calls.ts";
import { haltFile, isUp, pidFile } from "../../sandbox/supervisor_client.ts";
import { GuardWatch } from "../../workspace/covers/guard_watch.ts";
import { Network } from "../../network/upkeep.ts";
import {
  type Flush,
  type Flushed,
  MAX_MESSAGE_BYTES,
  SOCKET,
  STOPPED,
} from "../../sandbox/supervisor_calls.ts";

const TICK_MS = 3000;
const COLLECT_MS = 5000;
const MAX_CLIENTS = 1024;
const MAX_GIT_REQUESTS = 32;

class Supervisor implements Parts {
  readonly #wakeup = new Wakeup();
  readonly #linkWakeup = new Wakeup();
  readonly #ending = new AbortController();
  readonly #started = Promise.withResolvers<void>();
  readonly guards = new GuardWatch((message) => this.log(message), () => this.wake());
  readonly network: Network;
  #copies?: Mirroring;
  #git?: GitSync;
  #remotes?: Promise<RemoteServer>;
  /** That of the container that we look after, once there is one. */
  #pid?: number;
  #halting?: Promise<void>;

  constructor(readonly slot: Slot, first: Sandbox) {
    this.network = new Network(first, () => this.#linkWakeup.signal());
    this.current();
  }

  log(message: string): void {
    appendLog(this.slot.path("supervisor.log"), message);
  }

  wake(): void {
    this.#wakeup.signal();
  }

  end(): void {
    this.#ending.abort();
    this.#wakeup.signal();
    this.#linkWakeup.signal();
  }

  /** The sandbox, as long as it is running, and is still the one that we were started for. */
  current(): Sandbox | undefined {
    const sandbox = this.#ending.signal.aborted ? undefined : this.slot.load();
    const running = sandbox?.record.running;
    if (!running || (this.#pid ??= running.main.pid) !== running.main.pid || !isUp(sandbox)) return;
    const { network, firewall } = running;
    // Until a command takes it over, the first release's gateway still does the rest.
    const rules: Rules = { mode: "default", fallback: "deny", allow: [], deny: [], lanAccess: [] };
    const plan = network ?? { firewall: firewall?.policy, rules, secrets: [], ports: [] };
    this.network.resume(sandbox.place, plan, firewall, sandbox.record.uplink?.routers ?? []);
    return sandbox;
  }

  async flush(request: Flush): Promise<Flushed> {
    // That of a new sandbox has yet to see it run.
    if (!this.#git) this.wake();
    await this.#started.promise;
    if (!this.current()) return { conflicts: [], error: STOPPED };
    try {
      // A switch of branch crosses as one thing, with its files.
      if (this.#copies) await this.#git?.catchUp(true);
      return await filesThenGit(this.#copies?.flush(request), () => this.#git?.flush(request));
    } catch (error) {
      // It was found to have been stopped by other means, so the command does the work itself.
      if (this.#halting || this.current()) throw error;
      return { conflicts: [], error: STOPPED };
    }
  }

  /** For the gateway, on behalf of git inside. */
  async answerGit(client: Stream): Promise<void> {
    this.#remotes ??= import("../../workspace/remotes/serve.ts").then(({ remoteServer }) =>
      remoteServer({
        current: () => this.current(),
        sites: async (
          sandbox,
        ) => (await this.#started.promise, this.#git?.covers.sites(sandbox) ?? []),
        log: (message) => this.log(message),
      })
    );
    await (await this.#remotes).answer(client);
  }

  /** A laptop that joins another network has new neighbours to be closed. */
  async #followHost({ record }: Sandbox): Promise<void> {
    const isOldGateway = record.uplink?.isDiverted && !record.running!.network;
    if (isOldGateway || !await this.network.isBehindHost()) return;
    using held = tryLock(this.slot.path("lock"));
    const sandbox = held && this.current();
    // With an engine that is out of reach, the link's own loop goes on trying.
    if (!sandbox || !sandbox.place.access.isLocal && !this.network.isLinked) return;
    const now = sandbox.record.running!;
    if (await this.network.listing() !== now.firewall!.listing) {
      throw new Error("its firewall rules were changed");
    }
    const { firewall, routers } = await this.network.followHost();
    if (firewall!.rules === now.firewall!.rules) return;
    sandbox.update({
      uplink: { ...sandbox.record.uplink!, routers },
      running: { ...now, firewall: { ...now.firewall!, ...firewall } },
    });
    this.log("loaded the rules for the host's new addresses");
  }

  /** A stale login opens nothing, so it is no reason to stop the sandbox. */
  async #followLogins(): Promise<void> {
    try {
      await this.network.followLogins();
    } catch (error) {
      this.log(`could not follow a login: ${describeError(error)}`);
    }
  }

  #halt(sandbox: Sandbox, error: unknown): Promise<void> {
    return this.#halting ??= this.#stopFor(sandbox, error);
  }

  async #stopFor(sandbox: Sandbox, error: unknown): Promise<void> {
    const reason = describeError(error).split("\n")[0]!;
    // From here on, nothing more of the agent's is written to the project's path.
    this.end();
    this.log(`stopping the sandbox: ${reason}`);
    try {
      writeAtomic(haltFile(this.slot), reason);
    } finally {
      for (const name of sandbox.containerNames) await sandbox.engine.stop(name, 0);
      await (await import("../../provision/services/containers.ts")).stopServices(sandbox, 0);
    }
  }

  /** Any failure stops the sandbox. Each check has a loop of its own, so that none waits for another. */
  async #keepChecking(check: (sandbox: Sandbox) => Promise<void>): Promise<void> {
    for (let sandbox; (sandbox = this.current());) {
      try {
        await check(sandbox);
      } catch (error) {
        if (this.current()) await this.#halt(sandbox, error);
        break;
      }
    }
  }

  async #checkGuards(sandbox: Sandbox): Promise<void> {
    await this.guards.checkPlace(sandbox);
    await this.guards.keep(sandbox);
    for (const until = performance.now() + TICK_MS; performance.now() < until;) {
      if (await this.#wakeup.wait(this.guards.pauseMs(sandbox))) return;
      if (!this.guards.isSettled(sandbox)) return;
      await this.guards.checkPlace(sandbox);
    }
  }

  #everyTick(work: (sandbox: Sandbox) => Promise<void>): Promise<void> {
    const wakeup = new Wakeup();
    this.#ending.signal.addEventListener("abort", () => wakeup.signal());
    return this.#keepChecking(async (sandbox) => {
      await work(sandbox);
      await wakeup.wait(TICK_MS);
    });
  }

  /** Returns when one of them has ended, and any stop that it began is complete. */
  async #keepWatch(): Promise<void> {
    await Promise.race([
      this.#keepChecking((sandbox) => this.#checkGuards(sandbox)),
      this.#everyTick((sandbox) => this.#followHost(sandbox)),
      this.#everyTick(() => this.#followLogins()),
      this.#git?.covers.run(this.#ending.signal) ?? new Promise(() => {}),
    ]).finally(() => this.#halting);
  }

  /** A broken link closes nothing less: the rules stay, and the gateway's side is shut. */
  async #keepLinked(sandbox: Sandbox): Promise<void> {
    const isLocal = sandbox.place.access.isLocal;
    for (let failures = 0, turn = 1; !this.#ending.signal.aborted; turn++) {
      try {
        // Of a container on another kernel, only its engine can tell that it has stopped.
        if (!isLocal && (failures || turn % 6 === 0) && !await sandbox.isRunning()) {
          return this.end();
        }
        await this.network.keepLinked();
        if (failures) this.log("the link is back");
        failures = 0;
      } catch (error) {
        if (!failures++) this.log(`the link is down: ${describeError(error)}`);
      }
      await this.#linkWakeup.wait(Math.min(failures ? 250 * 2 ** failures : Infinity, 5000));
    }
  }

  /** Nothing waits for this: it can be cut off anywhere, and goes on from the host's files. */
  async #keepCollecting(sandbox: Sandbox): Promise<void> {
    for (await sleep(COLLECT_MS); !this.#ending.signal.aborted; await sleep(COLLECT_MS)) {
      await collectAll(sandbox).catch(() => {});
    }
  }

  async run(): Promise<void> {
    // The command that starts the containers holds the lock, and says when they run.
    while (!this.current() && !this.#pid && !this.#ending.signal.aborted) {
      if (!isLocked(this.slot.path("lock")) && !this.current()) break;
      await this.#wakeup.wait(1000);
    }
    const first = this.current();
    if (!first) return this.#started.resolve();
    const { signal } = this.#ending;
    if (hasMirrors(first)) {
      this.#copies = new (await import("../../workspace/copy/mirroring.ts")).Mirroring(first);
    }
    if (hasGit(first)) {
      this.#git = new (await import("../../workspace/live_git/sync.ts")).GitSync({
        current: () => this.current(),
        guard: (sandbox) => this.guards.keep(sandbox, true),
        log: (message) => this.log(message),
        end: () => this.end(),
        halt: (sandbox, error) => this.#halt(sandbox, error),
      }, this.#copies?.bring);
    }
    this.#started.resolve();
    // Selftest promotes from its throwaways itself, so that it knows when a pass is over.
    const promoting = first.isSnapshot && !first.record.ownerPid &&
      (await import("../../workspace/snapshot/promoting.ts")).promoteContinually(first, signal)
        .catch((error) => error instanceof DamagedFile ? this.wake() : Promise.reject(error));
    const isCheckingOut = async () => await this.#git?.catchUp() ?? false;
    const syncing = [this.#copies?.run(signal, isCheckingOut), this.#git?.run(signal)];
    this.#keepLinked(first);
    this.#keepCollecting(first);
    try {
      await this.#keepWatch();
    } catch (error) {
      // As when its record is damaged. The agent must not go on with nobody to check on it.
      if (!signal.aborted) await this.#halt(first, error);
    }
    this.end();
    await Promise.all([promoting, ...syncing]);
  }
}

export async function supervise(slot: Slot): Promise<void> {
  using held = await claimPidFile(pidFile(slot));
  const sandbox = held && slot.load();
  if (!sandbox) return;
  const listen = (name: string) => {
    remove(slot.path(name));
    return atSocket(slot.path(name), (options) => Deno.listen(options));
  };
  const [forGit, listener] = [await listen(GIT_SOCKET), await listen(SOCKET)];
  const supervisor = new Supervisor(slot, sandbox);
  serve(
    listener,
    MAX_CLIENTS,
    (client) => answer(supervisor, new Channel(client, MAX_MESSAGE_BYTES)),
  );
  serve(forGit, MAX_GIT_REQUESTS, (client) => supervisor.answerGit(client));
  Deno.addSignalListener("SIGTERM", () => supervisor.end());
  try {
    await supervisor.run();
  } catch (error) {
    supervisor.log(`ended: ${describeError(error)}`);
  }
  await supervisor.network.end();
  closeQuietly(listener, forGit);
}
