/** A git host on loopback, the user's clone, and the sandbox's git, with our two parts between them. */

import { attempt } from "../../../lib/process.ts";
import { serve } from "../../../lib/sockets.ts";
import { GIT_PORT } from "../../../src/config/tables/addresses.ts";
import { serveGit } from "../../../src/network/gateway/git_server.ts";
import { HostRepository } from "../../../src/git/host_repository.ts";
import { endpointsOf, routesFor } from "../../../src/git/remote_endpoints.ts";
import { AgentFolders } from "../../../src/host/agent_folders.ts";
import { RemoteServer } from "../../../src/workspace/remotes/server.ts";
import { GIT_TOKEN, gitHost } from "../../lab/git_host.ts";
import { scratchFolder } from "../../support.ts";
import { gitPair } from "../live_git/fixture.ts";
import assert from "node:assert/strict";

export { commit } from "../live_git/fixture.ts";

export const HELPER = `!f() { echo username=user; echo password=${GIT_TOKEN}; }; f`;

/** The remote has `main`, `theirs` and the tag `v1`. `setUp` runs in the user's clone. */
export async function remotes({ setUp = "", init = "" } = {}) {
  const outside = scratchFolder({ "home/.keep": "" });
  const upstream = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    (request) => gitHost(request, outside.path, new URL(request.url).pathname),
  );
  const origin = `http://127.0.0.1:${upstream.addr.port}`;
  const [socket, log, notes] = [`${outside.path}/socket`, [], []];
  const around = {
    log: { write: (flow) => log.push(flow) },
    policy: { onHost: (host) => ({ action: "deny", rule: "default", host }) },
  };
  const gateway = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  serve(gateway, 16, (client) => serveGit(client, socket, () => around));
  // Tests run side by side, so each has a port of its own.
  const routes = (settings) =>
    new Map([...routesFor(endpointsOf(settings))].map(([key, values]) => [
      key,
      key.endsWith(".proxy") ? [values[0].replace(GIT_PORT, gateway.addr.port)] : values,
    ]));
  const both = await gitPair({
    routes,
    setUp: `git init -q -b main ${init}; echo one >a; git add a; git commit -qm First
      git branch theirs; git tag v1
      for it in app other; do git clone -q --bare . ${outside.path}/$it.git; done
      git remote add origin ${origin}/app.git; git config credential.helper '${HELPER}'
      git fetch -q origin; git branch -q -u origin/main; ${setUp}`,
  });
  const { repository } = both.pair;
  const home = `${outside.path}/home`;
  const project = {
    folder: `${outside.path}/state`,
    rule: { branches: [], force: false },
    maxBytes: 4 * 1024 * 1024,
    env: { PATH: Deno.env.get("PATH"), HOME: home },
    writable: new AgentFolders([repository.worktree], home),
    log: (line) => notes.push(line),
  };
  const server = new RemoteServer(async () => ({
    ...project,
    host: await HostRepository.open(repository),
  }));
  const listener = Deno.listen({ transport: "unix", path: socket });
  serve(listener, 16, (client) => server.answer(client));
  const onServer = (script) => both.host(`cd ${outside.path}/app.git; ${script}`);
  const tips = () => onServer("git for-each-ref");
  return {
    ...both,
    around,
    log,
    notes,
    origin,
    project,
    onServer,
    outside: outside.path,
    port: gateway.addr.port,
    /** Someone else adds a commit to a branch of the remote, or makes it from main. */
    colleague: (ref) =>
      onServer(`parent=$(git rev-parse -q --verify ${ref} || git rev-parse main)
        git update-ref ${ref} $(git commit-tree -p $parent -m "On ${ref}" $parent^{tree})`),
    /** The line must fail inside, say why, and leave the remote as it was. Gives all that it printed. */
    async refused(script, reason) {
      const before = await tips();
      const said = await both.inside(`if (${script}) 2>&1; then echo SUCCEEDED; fi`);
      assert.match(said, reason);
      assert.doesNotMatch(said, new RegExp(`SUCCEEDED|${GIT_TOKEN}`));
      assert.equal(await tips(), before);
      return said;
    },
    isRunning: async (pid) =>
      /^[^Z]/.test((await attempt(["ps", "-o", "stat=", "-p", pid])).stdout.trim()),
    async [Symbol.asyncDispose]() {
      gateway.close();
      listener.close();
      await upstream.shutdown();
      both[Symbol.dispose]();
      outside[Symbol.dispose]();
    },
  };
}
