/** The processes that other commands start. None is for users to call. */

import type { Handler } from "./invocation/options.ts";

export const supervise: Handler = async (_, [id = ""]) => {
  const [{ currentHost }, { Slot }, supervisor] = await Promise.all([
    import("../host/user.ts"),
    import("../sandbox/sandbox.ts"),
    import("../lifecycle/supervisor/supervisor.ts"),
  ]);
  await supervisor.supervise(new Slot(currentHost(), id));
};

export const gateway: Handler = async () => {
  await (await import("../network/gateway/main/process.ts")).runGateway();
};

export const companion: Handler = async (_, [socket]) => {
  await (await import("../network/companion/companion.ts")).runCompanion(socket);
};

export const copy: Handler = async (_, [root = ""]) => {
  await (await import("../workspace/copy/remote.ts")).serveCopy(root);
};

export const prune: Handler = async (_, [key = "", root = ""]) => {
  const [{ currentHost }, { Store }, pruning] = await Promise.all([
    import("../host/user.ts"),
    import("../workspace/checkpoint/store.ts"),
    import("../workspace/checkpoint/prune.ts"),
  ]);
  await pruning.prune(new Store(currentHost().stateDir, key, root));
};
