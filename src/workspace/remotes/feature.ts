/** Git hosts: fetching and pushing with the user's credentials, and gh by way of the broker. */

import type { Feature } from "../../sandbox/feature.ts";
import { atSocket, closeQuietly, serve } from "../../../lib/sockets.ts";
import type { RemoteServer } from "./server.ts";
import { GIT_REMOTE, HAS_GH, planGitRemote } from "./slices.ts";
import { GIT_SOCKET } from "../../network/gateway/git/protocol.ts";
import { isSameJson } from "../../../lib/json.ts";
import { remove } from "../../../lib/files.ts";

const MAX_REQUESTS = 32;

export const remotes: Feature = {
  slices: [GIT_REMOTE, HAS_GH],
  isUsed: (sandbox, config) =>
    !!(config?.git.remote || config?.git.gh || sandbox?.read(GIT_REMOTE) || sandbox?.read(HAS_GH)),
  load: () => import("./steps.ts"),
  holds: (sandbox, { resolved: { config } }) =>
    isSameJson(sandbox.read(GIT_REMOTE), planGitRemote(sandbox, config)) &&
    sandbox.read(HAS_GH) === config.git.gh,
  /** It always listens, since remotes can be turned on in a sandbox that runs. */
  async supervise(supervision) {
    const path = supervision.slot.path(GIT_SOCKET);
    remove(path);
    const listener = await atSocket(path, (options) => Deno.listen(options));
    let server: Promise<RemoteServer> | undefined;
    serve(listener, MAX_REQUESTS, async (client) => {
      server ??= import("./serve.ts").then(({ remoteServer }) => remoteServer(supervision));
      await (await server).answer(client);
    });
    return { close: () => closeQuietly(listener) };
  },
};
