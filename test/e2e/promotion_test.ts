import assert from "node:assert/strict";
import { asRoot, eventually, project } from "../lab/mod.ts";
import { slowOn, testOn } from "../lab/setups.ts";

const SNAPSHOT = { "sandbox.toml": 'workspace.mode = "snapshot"\nnetwork.mode = "none"' };
const commit = (file) => `echo work >${file}; git add ${file}; git commit -qm ${file}`;

testOn(
  slowOn("docker-member"),
  "the supervisor is killed after each git command of a promotion: nothing lost, nothing doubled",
  async () => {
    await using box = await project(SNAPSHOT);
    // The shim counts only the supervisor's calls, and only while the file "kill-at" is there.
    box.env.PATH = box.shim(
      "git",
      `"$real" "$@"; status=$?; cd ${box.folder}
    if [ -s kill-at ] && grep -q __supervise /proc/$PPID/cmdline; then
      echo "$*" >>calls; [ "$(wc -l <calls)" -lt "$(cat kill-at)" ] || { : >kill-at; kill -9 $PPID; }
    fi; exit $status`,
    ).PATH;
    await box.ok("up");
    const subjects = ["First commit"];
    let lockedOnce = false;
    for (let step = 1, isLast = false; !isLast; step++) {
      // The supervisor must have made its first pass, or that would use up the count.
      await eventually(
        "it is at rest",
        async () => await asRoot(`pgrep -P ${box.supervisor()} -f 'while :' || true`),
      );
      box.write({ "../kill-at": `${step}`, "../calls": "" });
      const change = `echo ${step} >README; git rm -q --ignore-unmatch file-${
        step - 1
      }; git add README; ${commit(`file-${step}`)}`;
      const process = `/proc/${box.supervisor()}`;
      await box.directly(change);
      await eventually("it is killed", async () => !await asRoot(`ls -d ${process} || true`));
      isLast = box.read("../calls").includes("promote the agent");
      lockedOnce ||= box.has(".git/index.lock");
      await box.ok("sync");
      subjects.unshift(`file-${step}`);
      assert.equal(
        await box.host(
          "git log --format=%s; git status --porcelain; cat README; ls .git | grep ^index",
        ),
        [...subjects, step, "index"].join("\n"),
      );
    }
    assert.ok(lockedOnce && subjects.length > 15);
  },
);

testOn(
  ["docker-root"],
  "nothing that the agent sets in its repository runs on the host",
  async () => {
    await using box = await project(SNAPSHOT);
    const mark = `${box.folder}/ran`;
    await box.inside(
      `mkdir -p ${box.folder} 2>/dev/null || true; printf '#!/bin/sh\\ntouch ${mark}; cat' >/tmp/evil; chmod +x /tmp/evil
    echo '* filter=evil diff=evil merge=evil' >.gitattributes; git add .; ${commit("one")}
    cp -r .git /tmp/common; echo /tmp/common >.git/commondir
    for key in core.fsmonitor core.pager filter.evil.clean filter.evil.smudge diff.evil.textconv uploadpack.packObjectsHook; do
      git config $key "touch ${mark}; cat"; done`,
    );
    await box.ok("sync");
    await box.ok("review");
    assert.ok(box.has("one") && !box.has("../ran"));
    await box.inside("touch ran; git status >/dev/null </dev/null");
    assert.ok(!box.has("../ran"));
    await box.host("git status");
  },
);

testOn(
  ["docker-root"],
  "review shows escapes harmlessly, accept lets through, and the user's commits can be offered",
  async () => {
    await using box = await project(SNAPSHOT);
    await box.inside(
      `printf '\\033[2Jhidden\\r' >.envrc; git add .envrc; git commit -qm "$(printf 'Title\\033]0;x\\007')"`,
    );
    await box.fails("sync", 1, /review: a commit changes .envrc/);
    const shown = await box.ok("review");
    assert.match(shown, /Title\\x1b\]0;x\\x07[^]*\+\\x1b\[2Jhidden\\x0d/);
    assert.deepEqual((await box.json("review")).commits[0].paths, [".envrc"]);
    assert.ok(!box.has(".envrc"));
    await box.ok("accept");
    assert.ok(box.has(".envrc"));

    await box.host(commit("mine"));
    assert.match(await box.ok("sync --from-host"), /git merge upstream/);
    assert.equal(await box.inside("git merge -q upstream; cat mine"), "work");
    box.write({ "sandbox.toml": `${SNAPSHOT["sandbox.toml"]}\nworkspace.exclude = ["mine"]` });
    await box.fails("up --rebuild", 1, /a snapshot that exists cannot follow.*workspace.exclude/s);
    await box.ok("down");
  },
);

testOn(
  ["docker-root"],
  "parallel agents land on their own branches, or side by side on one",
  async () => {
    await using box = await project({ "sandbox.toml": 'network.mode = "none"' });
    const agents = { a: ["--branch", "agent/a"], b: ["--snapshot"], c: ["--snapshot"] };
    await Promise.all(
      Object.entries(agents).map(async ([name, flags]) => {
        await box.ok([
          "run",
          "--name",
          name,
          ...flags,
          "sh",
          "-ec",
          `${commit(`${name}1`)}; ${commit(`${name}2`)}; touch loose`,
        ]);
        await eventually(
          `${name} has landed`,
          async () => (await box.sandbox(`sync --name ${name}`)).code === 0,
        );
      }),
    );
    assert.equal(
      await box.host("ls | tr '\\n' ' '; git status --porcelain; git rev-list --count main"),
      "README b1 b2 c1 c2 sandbox.toml 5",
    );
    assert.equal(await box.host("git log --format=%s agent/a"), "a2\na1\nFirst commit");

    await box.ok("down --name a --discard-pending");
    await box.host("mv ../project ../moved");
    assert.equal(
      (await box.json("clean", { cwd: box.folder })).kept.length,
      2,
      "an orphan's work is kept",
    );
    await box.ok("clean --discard-pending", { cwd: box.folder });
    assert.deepEqual((await box.json("ls", { cwd: box.folder })).sandboxes, []);
  },
);
