/** The user's own toolchains, shown read-only in the host image. */

import type { Feature } from "../../sandbox/feature.ts";
import { TOOLCHAIN_FOLDERS } from "./slices.ts";
import { toolchainPreamble } from "./environment.ts";
import { hasHostPath } from "../../sandbox/sandbox.ts";
import { staleFolders } from "./freshness.ts";

export const toolchains: Feature = {
  slices: [TOOLCHAIN_FOLDERS],
  isUsed: (sandbox, config) => !!sandbox?.usesHostImage || config?.image.kind === "host",
  load: () => import("./steps.ts"),
  holds: (sandbox) => !staleFolders(sandbox.read(TOOLCHAIN_FOLDERS), sandbox.slot.host).length,
  environment(sandbox) {
    if (!sandbox.usesHostImage) return { defaults: ['export PATH="$PATH:$HOME/.local/bin"'] };
    const { record, record: { account: { home }, workspace, shape }, slot: { host } } = sandbox;
    const folders = shape.toolchains === "none" ? undefined : sandbox.read(TOOLCHAIN_FOLDERS);
    const project = hasHostPath(record) ? workspace.source : undefined;
    return { defaults: toolchainPreamble({ home, folders, project }, host) };
  },
};
