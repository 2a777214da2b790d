import assert from "node:assert/strict";
import { configured, USER_FILE } from "./fixture.ts";

const ALL = 'git = { remote = true, branches = ["wip/*"], force = true, gh = true }';

Deno.test("each key of [git] needs approval in a project, and none in the user's own file", async () => {
  using project = configured({ "sandbox.toml": ALL });
  assert.deepEqual((await project.pending()).toSorted(), [
    "fetch from your git remotes and push new branches there, as you",
    "push to the branches wip/* of your git remotes",
    "rewrite and delete the branches that it has pushed",
    "use gh with your GitHub token, for all that the token allows",
  ]);
  using own = configured({ [USER_FILE]: ALL, "sandbox.toml": "git.force = false" });
  assert.deepEqual(await own.pending(), []);
  const { git, secrets } = await own.config({ gitRemote: false });
  assert.deepEqual(git, {
    remote: false,
    branches: ["wip/*"],
    force: false,
    gh: true,
    sign: false,
  });
  assert.equal(secrets.GH_TOKEN.upstream, "https://api.github.com");
  assert.deepEqual(secrets.GH_TOKEN.command.slice(0, 3), ["gh", "auth", "token"]);
});

Deno.test("[git] is refused where it cannot work, or would let the token in", async () => {
  for (
    const [text, problem] of Object.entries({
      'git.remote = true\nworkspace.mode = "snapshot"': /git.remote: .* a snapshot/,
      'git.remote = true\nuser = "phantom"': /git.remote: .*"phantom"/,
      'git.gh = true\nnetwork.mode = "none"': /git.gh: .* mode "none"/,
      'git.gh = true\nenvs.TOKEN = "${GH_TOKEN}"': /envs.TOKEN.* keeps that variable out/,
    })
  ) {
    using it = configured({ "sandbox.toml": text });
    assert.match((await it.problems()).join("\n"), problem);
  }
});
