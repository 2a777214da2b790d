/** Plans the toolchains' mounts, and keeps their stores fresh. */

import { rowsOf, type Steps } from "../../sandbox/feature.ts";
import { fillStore, makeFolder, makeStores, spareToolchains } from "./store.ts";
import { findFolders, inUse, listFolders, toolchainBinds } from "./find.ts";
import { TOOLCHAIN_FOLDERS } from "./slices.ts";
import { lackNotices } from "./lacking.ts";
import { staleFolders } from "./freshness.ts";
import { valueOf } from "../../sandbox/slice.ts";
import { programStore, STORED_PROGRAMS } from "../../config/tables/tool_places.ts";
import { makePrivateFolder } from "../../../lib/files.ts";
import { isTold } from "../../sandbox/briefing.ts";

export const steps: Steps = {
  plan({ config, slot, usesHostImage }) {
    const folders = usesHostImage ? findFolders(config, slot.host) : [];
    // An agent may be run later. The store's path has the user's name.
    const agents = usesHostImage && isTold(config)
      ? [{ source: programStore(slot.host), target: STORED_PROGRAMS, readonly: true }]
      : [];
    return {
      mounts: [...toolchainBinds(folders), ...agents],
      slices: [valueOf(TOOLCHAIN_FOLDERS, folders)],
    };
  },

  beforeStart(sandbox) {
    makeStores(sandbox.read(TOOLCHAIN_FOLDERS));
    if (!sandbox.isInMount(STORED_PROGRAMS)) return;
    makePrivateFolder(sandbox.slot.host.cacheDir);
    makeFolder(programStore(sandbox.slot.host));
  },

  async provide({ sandbox, request }) {
    const [folders, { host }] = [sandbox.read(TOOLCHAIN_FOLDERS), sandbox.slot];
    // `up` looks at every file, for a change that no watched path shows.
    for (const folder of staleFolders(folders, host, request.checkImage)) {
      await fillStore(folder, folders, host);
    }
  },

  show({ sandbox, config }) {
    const toolchains = listFolders(inUse(sandbox.read(TOOLCHAIN_FOLDERS), sandbox.slot.host));
    return {
      json: { toolchains },
      rows: rowsOf("Toolchains", config ? lackNotices(sandbox, config) : []),
    };
  },

  spare: (host, staying) =>
    spareToolchains(host, staying.flatMap((it) => it.read(TOOLCHAIN_FOLDERS)))
      .map(({ path, remove }) => ({ what: `the programs kept in ${path}`, remove })),
};
