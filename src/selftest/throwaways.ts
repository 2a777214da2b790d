/** Sandboxes that exist for one selftest, started by the same code as any other. */

import { join } from "../../lib/path.ts";
import { readSources } from "../config/layers.ts";
import { locateProject } from "../config/locate.ts";
import { resolveConfig } from "../config/resolve.ts";
import type { EngineFacts } from "../engine/facts.ts";
import type { Host } from "../host/user.ts";
import { ensureReady } from "../sandbox/ready.ts";
import { Slot } from "../sandbox/sandbox.ts";
import { down } from "../sandbox/shut_down.ts";
import type { Canaries } from "./canaries.ts";
import type { Subject } from "./check.ts";

export class Throwaways {
  constructor(
    readonly host: Host,
    readonly engine: EngineFacts,
    readonly canaries: Canaries,
    readonly token: string,
  ) {}

  /** As `run` does it, less the questions. A second call follows the config as it is by then. */
  async start(folder: string): Promise<Subject> {
    const { host, engine: { name: runtime }, canaries, token } = this;
    const project = await locateProject(host, folder);
    const slot = await Slot.of(host, project.root, undefined);
    // The user's own config stays out of it, and so does a cache entry for each run.
    const bare = {
      ...host,
      configDir: join(canaries.folder, "config"),
      cacheDir: join(canaries.folder, "cache"),
    };
    const resolved = resolveConfig(await readSources(bare, project, "sandbox"), { runtime });
    const agree = () => Promise.resolve();
    const request = {
      slot,
      resolved,
      ownerPid: Deno.pid,
      approveBuild: agree,
      approveRebuild: agree,
    };
    const sandbox = await ensureReady(request);
    const subject: Subject = {
      sandbox,
      config: resolved.config,
      token,
      canaries,
      reconfigure: async (text) => {
        Deno.writeTextFileSync(join(folder, "sandbox.toml"), text);
        subject.sandbox = (await this.start(folder)).sandbox;
      },
    };
    return subject;
  }

  async remove(folder: string): Promise<void> {
    await down(await Slot.of(this.host, folder, undefined), true);
  }
}
