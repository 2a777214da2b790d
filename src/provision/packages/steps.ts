import { harmless } from "../../../lib/errors.ts";
import { isWithin } from "../../../lib/files.ts";
import { join } from "node:path";
import { writableFolders } from "../../config/resolve/mounts.ts";
import { inside } from "../../inside/runner.ts";
import { isTold } from "../../sandbox/briefing.ts";
import type { Steps } from "../../sandbox/feature.ts";
import type { Link } from "../../sandbox/plan_part.ts";
import { valueOf } from "../../sandbox/slice.ts";
import { OwnSettings } from "../registries/registry.ts";
import fitStores from "./fit_stores.sh" with { type: "text" };
import { COPY_LINKED, sharedFolders, STORE_VARIABLES } from "./slices.ts";
import { cargoHome, pnpmStore, yarnFolder } from "./stores.ts";
import { waitingFor } from "../../../lib/waiting.ts";
import { ask } from "../../sandbox/supervisor_client.ts";

/** From HOME. */
const OWN = { pnpm: ".local/share/pnpm/store", yarn: ".yarn/berry", cargo: ".cargo" };
const IN_CARGO_HOME = ["registry", "git", "config.toml", "credentials.toml"];

export const steps: Steps = {
  plan({ config, slot: { host }, account: { home }, engine, usesHostImage }) {
    const { source, target } = config.workspace;
    const isFree = (path?: string): path is string =>
      !!path?.startsWith("/") && !isWithin(path, "/usr") && !isWithin(target, path) &&
      ![config.workspace, ...config.mounts].some((it) => isWithin(path, it.target));
    const isShared = isTold(config) && source === target && !engine.facts.remote;
    const [pnpm, yarn, cargo] = isShared
      ? [
        pnpmStore(new OwnSettings(host, writableFolders(config)), source),
        yarnFolder(host, source),
        usesHostImage && cargoHome(host) || undefined,
      ]
      : [];
    const links: Link[] = [];
    const lead = (path: string, own: string) => {
      // For root the two homes may be one path.
      if (!isWithin(path, home)) links.push({ path, to: join(home, own), replaces: "link" });
    };
    // HOME and the project are two mounts, across which nothing can be linked.
    const variables: Record<string, string> = {
      UV_LINK_MODE: "copy",
      pnpm_config_store_dir: join(home, OWN.pnpm),
    };
    if (isFree(pnpm)) lead(variables.pnpm_config_store_dir = pnpm, OWN.pnpm);
    if (isFree(yarn)) lead(variables.YARN_GLOBAL_FOLDER = yarn, OWN.yarn);
    const hasCargo = isFree(cargo) && !isWithin(cargo, home);
    if (hasCargo) {
      // Its programs may be mounted in that folder, so the folder itself cannot be a link.
      for (const name of IN_CARGO_HOME) lead(join(cargo, name), join(OWN.cargo, name));
      Object.assign(variables, { CARGO_HOME: cargo, CARGO_INSTALL_ROOT: join(home, OWN.cargo) });
    }
    return { links, owned: hasCargo ? [cargo] : [], slices: [valueOf(STORE_VARIABLES, variables)] };
  },

  async provide({ sandbox }) {
    if (sharedFolders(sandbox).length) {
      await waitingFor(
        "copies of the packages that are linked to your store",
        ask(sandbox.slot, COPY_LINKED, {}),
      );
    }
    const { record: { stage, account: { home } } } = sandbox;
    const { pnpm_config_store_dir: pnpm, YARN_GLOBAL_FOLDER: yarn, CARGO_HOME: cargo } = sandbox
      .read(STORE_VARIABLES);
    if (stage === "set-up" || sandbox.isInMount(join(home, ".config/pnpm/rc"))) return;
    const folders = [
      OWN.pnpm,
      ...yarn ? [OWN.yarn] : [],
      ...cargo ? [`${OWN.cargo}/registry`, `${OWN.cargo}/git`] : [],
    ];
    await inside(sandbox).run(fitStores, [home, pnpm!, ...folders])
      .catch(harmless("the package manager that needs it says so"));
  },
};
