import assert from "node:assert/strict";
import { project } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

const COMMIT = "echo x >>README && git commit -qam work";

testOn(
  ["docker-root"],
  "git works in a linked worktree, and a forged pointer mounts nothing",
  async () => {
    await using box = await project();
    await box.host(
      "git worktree add -q ../linked; git worktree add -q ../other; mkdir ../forged; cp ../linked/.git ../forged",
    );
    const cwd = box.path("../linked");
    const attempts = [
      "git config a.b c",
      "echo >.git",
      'echo >"$(git rev-parse --git-common-dir)/hooks/x"',
      'echo >"$(git rev-parse --git-dir)/commondir"',
      COMMIT,
    ];
    assert.deepEqual(await box.succeeding(attempts, { cwd }), [COMMIT]);
    assert.equal(await box.host("git log -1 --format=%s linked"), "work");
    await box.inside("git worktree prune 2>/dev/null || true", { cwd });
    assert.equal(
      await box.host("git -C ../other status -sb; git -C ../linked status -sb"),
      "## other\n## linked",
    );
    await box.ok("down", { cwd });
    assert.ok(
      !(await box.ok("run --dry-run true", { cwd: box.path("../forged") })).includes(
        `${box.root}/.git`,
      ),
    );
  },
);
