/** Sandboxes that exist for one selftest, started by the same code as any other. */

import type { Account } from "../config/model.ts";
import { readLogin } from "../network/keys/login.ts";
import { join } from "node:path";
import { readSources } from "../config/read/layers.ts";
import { locateProject } from "../config/project/locate.ts";
import { resolveConfig } from "../config/resolve/mod.ts";
import type { Choice } from "../engine/select/detect.ts";
import type { Host } from "../host/user.ts";
import { reconcile } from "../lifecycle/start/reconcile.ts";
import { Slot } from "../sandbox/sandbox.ts";
import { down } from "../lifecycle/removal/stop_and_down.ts";
import type { Canaries } from "./canaries.ts";
import type { Subject } from "./check.ts";

/** The planted login, and a key for a host that is reached by its name. */
async function plantedAccount({ home, outside }: Canaries, upstream: string): Promise<Account> {
  const login = { tool: "claude", folder: join(home, ".claude") };
  const secrets = {
    CLAUDE_LOGIN: { upstream, login },
    NAMED_KEY: { upstream: "http://keyed.test", isFound: true, value: () => outside.key },
    SEALED_KEY: { upstream: "https://keyed.test", isFound: true, value: () => outside.key },
  };
  const loginFile = JSON.stringify((await readLogin(login))?.standIn);
  return { folder: login.folder, secrets, variables: {}, settings: [], loginFile };
}

export class Throwaways {
  /** By the folder that each was started in. */
  readonly #slots = new Map<string, Slot>();

  constructor(
    readonly host: Host,
    readonly choice: Choice,
    readonly canaries: Canaries,
    readonly token: string,
  ) {}

  /** As `run` does it, less the questions. A second call follows the config as it is by then. */
  async start(folder: string): Promise<Subject> {
    const { host, choice: { runtime, isolation }, canaries, token } = this;
    const project = await locateProject(host, folder);
    const slot = await Slot.of(host, project);
    this.#slots.set(folder, slot);
    // The user's own config stays out of it, and so does a cache entry for each run.
    const bare = { ...host, configDir: join(canaries.folder, "config") };
    const accounts = { claude: await plantedAccount(canaries, host.env.ANTHROPIC_BASE_URL!) };
    const resolved = resolveConfig(await readSources(bare, project, "sandbox"), {
      runtime,
      isolation,
      accounts,
    });
    resolved.config.kubernetes = this.choice.kubernetes;
    const request = {
      slot,
      resolved,
      ownerPid: Deno.pid,
      approveBuild: () => Promise.resolve(),
      approveRebuild: () => Promise.resolve(true),
    };
    const sandbox = await reconcile(request);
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
    const slot = this.#slots.get(folder);
    if (slot) await down(slot, { discard: true });
  }
}
