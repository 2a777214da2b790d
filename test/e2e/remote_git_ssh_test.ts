import assert from "node:assert/strict";
import { commit, failing, gitProject, sshServer } from "../lab/git_project.ts";
import { SETUP } from "../lab/mod.ts";
import { slowOn, testOn } from "../lab/setups.ts";

const IMAGE = SETUP.endsWith("-remote") ? 'image = "docker.io/library/debian:12-slim"\n' : "";

testOn(
  slowOn("podman-remote"),
  "git pushes over SSH, by the user's ssh-agent",
  async () => {
    await using box = await gitProject({
      "sandbox.toml": `${IMAGE}git.remote = true\nnetwork.mode = "audit"`,
    });
    await using ssh = await sshServer(box);
    await box.fails("up", 1, /fetch from your git remotes and push new branches/);
    await box.ok("trust --yes");
    assert.match(await box.inside(failing("git fetch")), /no SSH key was accepted/);
    const { env } = ssh;
    const work = `git switch -qc fix; ${
      commit("a")
    }; git push -qu origin fix; echo "$SSH_AUTH_SOCK"`;
    assert.equal(await box.inside(work, { env }), "");
    assert.equal(await box.onServer("git log -1 --format=%s fix"), "a");
    assert.match(
      await box.inside(failing("git commit -q --amend -m Again; git push -f")),
      /sandbox: this is not a fast-forward/,
    );
    box.write({ "../known_hosts": "" });
    assert.match(await box.inside(failing("git fetch")), /its SSH host key is not known/);
    await box.ok("net deny other.test");
    assert.match(await box.inside(failing("git fetch")), /other.test is denied/);
  },
);
