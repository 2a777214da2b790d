/** The processes that other commands start. None is for users to call. */

import type { Handler } from "./options.ts";

export const supervise: Handler = async (_, [id = ""]) => {
  const [{ currentHost }, { Slot }, supervisor] = await Promise.all([
    import("../host/user.ts"),
    import("../sandbox/sandbox.ts"),
    import("../sandbox/supervisor.ts"),
  ]);
  await supervisor.supervise(new Slot(currentHost(), id));
};

export const gateway: Handler = async () => {
  const { runGateway } = await import("../network/gateway/gateway.ts");
  await runGateway(await new Response(Deno.stdin.readable).json());
};

export const relay: Handler = async (_, [sockets = "", isDiverting, brokers]) => {
  const { runRelay } = await import("../network/gateway/relay.ts");
  await runRelay(sockets, isDiverting === "true", Number(brokers));
};

export const copy: Handler = async (_, [root = "", cookies = "", settings = ""]) => {
  const { serveCopy } = await import("../workspace/mirror/remote.ts");
  await serveCopy(root, cookies, JSON.parse(settings));
};
