/** The background process of a running sandbox. It keeps the protections true between commands. */

import { claimPidFile } from "../../lib/daemon.ts";
import { describeError } from "../../lib/errors.ts";
import { lstat, writeAtomic } from "../../lib/files.ts";
import { tryLock } from "../../lib/lock.ts";
import { appendLog } from "../../lib/log.ts";
import { dirname } from "../../lib/path.ts";
import { DamagedFile } from "../../lib/stored.ts";
import { Bell } from "../../lib/time.ts";
import { hostNetworks } from "../host/networks.ts";
import { listRules, loadRules } from "../network/firewall.ts";
import { ruleset } from "../network/rules.ts";
import { restoreGuards, setAsideRedirects } from "../workspace/guard_repair.ts";
import { findGuards } from "../workspace/guards.ts";
import { hasMirrors } from "./flush.ts";
import { endGateway } from "./gateway.ts";
import { followLogins } from "./logins.ts";
import type { Sandbox, Slot } from "./sandbox.ts";
import { haltFile, isUp, pidFile } from "./supervision.ts";

const TICK_MS = 3000;

class Supervisor {
  readonly #bell = new Bell();
  readonly #ending = new AbortController();
  #watcher?: { paths: Set<string>; events: Deno.FsWatcher };
  #guardsNeedLook = true;
  /** The guards that the record had at the last look. */
  #recorded = "";
  /** The host's networks and our rules, when they were last seen to agree. */
  #settled = "";

  constructor(readonly slot: Slot, readonly pid: number) {}

  log(message: string): void {
    appendLog(this.slot.path("supervisor.log"), message);
  }

  end(): void {
    this.#ending.abort();
    this.#bell.ring();
  }

  /** The sandbox, as long as it is still the one that we were started for. */
  #current(): Sandbox | undefined {
    const sandbox = this.#ending.signal.aborted ? undefined : this.slot.load();
    return sandbox?.record.running?.main.pid === this.pid && isUp(sandbox) ? sandbox : undefined;
  }

  #watch(wanted: readonly string[]): void {
    const paths = new Set(wanted);
    if (this.#watcher && !paths.symmetricDifference(this.#watcher.paths).size) return;
    const folders = [...new Set(wanted.map((path) => dirname(path)))].filter(lstat);
    const events = Deno.watchFs(folders, { recursive: false });
    this.#watcher?.events.close();
    this.#watcher = { paths, events };
    (async () => {
      for await (const event of events) {
        const isOurs = event.kind !== "access" && event.paths.some((path) => paths.has(path));
        if (!isOurs && event.flag !== "rescan") continue;
        this.#guardsNeedLook = true;
        this.#bell.ring();
      }
    })();
  }

  async #keepGuards(sandbox: Sandbox): Promise<void> {
    const { project, configFiles, askedBinds, running } = sandbox.record;
    const recorded = JSON.stringify(running!.guards);
    if (!this.#guardsNeedLook && recorded === this.#recorded) return;
    [this.#guardsNeedLook, this.#recorded] = [false, recorded];
    if (!askedBinds.length) return;
    const refuse = (gitDirs: string[]) =>
      setAsideRedirects(gitDirs).forEach((path) => this.log(`set aside ${path}`));
    refuse(running!.gitDirs);
    // The known guards come first: while one is down, every millisecond is the agent's.
    const restored = await restoreGuards(sandbox.sidecar("main"), running!.guards);
    const { guards, gitDirs } = await findGuards(
      { project, files: configFiles },
      askedBinds,
      this.slot.host.home,
    );
    const sources = [...running!.guards, ...guards].map(({ source }) => source);
    this.#watch([...sources, ...gitDirs.map((gitDir) => `${gitDir}/commondir`)]);
    refuse(gitDirs);
    restored.push(...await restoreGuards(sandbox.sidecar("main"), guards));
    for (const path of restored) this.log(`guarded ${path} again`);
  }

  /** A laptop that joins another network has new neighbours to be closed. */
  async #followHost({ record: { running, uplink } }: Sandbox): Promise<void> {
    const { firewall } = running!;
    const situation = JSON.stringify([hostNetworks(), firewall?.rules]);
    if (!firewall || situation === this.#settled) return;
    if (firewall.rules === ruleset(firewall.policy, uplink!, hostNetworks())) {
      return void (this.#settled = situation);
    }
    using held = tryLock(this.slot.path("lock"));
    const sandbox = held && this.#current();
    if (!sandbox) return;
    const now = sandbox.record.running!;
    const { policy, listing } = now.firewall!;
    if (await listRules(sandbox.sidecar("main")) !== listing) {
      throw new Error("its firewall rules were changed");
    }
    const loaded = await loadRules(
      sandbox.sidecar("holder"),
      ruleset(policy, uplink!, hostNetworks()),
    );
    sandbox.update({ running: { ...now, firewall: { ...loaded, policy } } });
    this.log("loaded the rules for the host's new addresses");
  }

  /** A stale login opens nothing, so it is no reason to stop the sandbox. */
  #followLogins(sandbox: Sandbox): void {
    try {
      followLogins(sandbox);
    } catch (error) {
      this.log(`could not follow a login: ${describeError(error)}`);
    }
  }

  async #halt(sandbox: Sandbox, error: unknown): Promise<void> {
    const reason = describeError(error).split("\n")[0]!;
    this.log(`stopping the sandbox: ${reason}`);
    try {
      writeAtomic(haltFile(this.slot), reason);
    } finally {
      for (const name of sandbox.containerNames) await sandbox.engine.stop(name, 0);
    }
  }

  async run(first: Sandbox): Promise<void> {
    // Selftest promotes from its throwaways itself, so that it knows when a pass is over.
    const promoting = first.isSnapshot && !first.record.ownerPid &&
      (await import("./snapshot.ts")).promoteContinually(first, this.#ending.signal)
        .catch((error) => error instanceof DamagedFile ? this.#bell.ring() : Promise.reject(error));
    const mirroring = hasMirrors(first) &&
      (await import("./mirrors.ts")).mirrorContinually(first, this.#ending.signal);
    try {
      await this.#keepWatch();
    } catch (error) {
      // Without its record the guards cannot be kept, and the agent must not go on unguarded.
      if (!(error instanceof DamagedFile)) throw error;
      await this.#halt(first, error);
    }
    this.end();
    await Promise.all([promoting, mirroring]);
  }

  async #keepWatch(): Promise<void> {
    for (let sandbox; (sandbox = this.#current()); await this.#bell.wait(TICK_MS)) {
      try {
        await this.#keepGuards(sandbox);
        await this.#followHost(sandbox);
        this.#followLogins(sandbox);
      } catch (error) {
        if (this.#current()) await this.#halt(sandbox, error);
        break;
      }
    }
  }
}

export async function supervise(slot: Slot): Promise<void> {
  using held = await claimPidFile(pidFile(slot));
  const sandbox = held && slot.load();
  if (!sandbox?.record.running) return;
  const supervisor = new Supervisor(slot, sandbox.record.running.main.pid);
  Deno.addSignalListener("SIGTERM", () => supervisor.end());
  try {
    await supervisor.run(sandbox);
  } catch (error) {
    supervisor.log(`ended: ${describeError(error)}`);
  }
  // A key need not stay in memory for a container that has died.
  if (!isUp(sandbox)) await endGateway(slot);
}
