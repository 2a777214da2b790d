import assert from "node:assert/strict";
import { parse } from "smol-toml";
import { parsePattern } from "../../../src/config/schema/patterns.ts";
import { exposureNotices } from "../../../src/workspace/exposure/readable.ts";
import { scanObjects } from "../../../src/workspace/exposure/excluded_objects.ts";
import { pair } from "../snapshot/fixture.ts";

Deno.test("an excluded file is found however it came into git's objects, until it is purged", async () => {
  using it = await pair(
    `put .env.example 1; cp .env.example .env; echo 2 >never.pem; git config core.fsmonitor 'touch ../ran'
    git config core.excludesFile ../ignored; printf '.env\\nnever.pem\\n' >../ignored`,
  );
  let scans;
  const readable = async (from) => {
    it.user("rm -f ../ran");
    scans = await scanObjects(it.snapshot.settings.root, ["*.pem", ".env", "keys/"], from);
    assert.doesNotMatch(it.user("ls .."), /ran/);
    const paths = Object.values(scans).flatMap(({ objects }) => objects.map(([, path]) => path));
    return [...new Set(paths)].sort();
  };
  assert.deepEqual(await readable(), []);
  const expected = [];
  for (
    const [path, script] of [
      ["old.pem", "put old.pem 3; git rm -q old.pem; git commit -qm gone"],
      ["keys/a\nb", "put $'keys/a\\nb' 4; git reset -q --hard HEAD~"],
      ["stashed.pem", "echo 5 >stashed.pem; git stash -qu"],
      ["dropped.pem", "echo 6 >dropped.pem; git stash -qu; git stash drop -q"],
      ["added.pem", "echo 7 >added.pem; git add added.pem; git reset -q"],
      ["staged.pem", "echo 8 >staged.pem; git add staged.pem; rm staged.pem"],
      [
        "lib/sub.pem",
        `git init -q ../lib; (cd ../lib; git config user.name a; git config user.email a@b; put sub.pem 9)
        git -c protocol.file.allow=always submodule -q add ../lib lib`,
      ],
    ]
  ) {
    it.user(script);
    expected.push(path);
    assert.deepEqual(await readable(scans), expected.sort(), script);
  }
  assert.deepEqual(await readable(), expected);
  it.user(
    "git stash clear; git reset -q; git reflog expire --expire=now --all; git gc -q --prune=now",
  );
  assert.deepEqual(await readable(scans), ["lib/sub.pem", "old.pem"]);
});

function notices(source, workspace = {}, files = []) {
  return exposureNotices({
    project: source,
    files,
    mounts: [],
    workspace: { mode: "live", source, target: "/w", exclude: [], ...workspace },
  }, []);
}

Deno.test("a committed secret is named, and for a snapshot the line given leaves it out", async () => {
  using it = await pair(
    `put api/.env.local A=b; put '[x] {1}/tls.p12' 1; put '#old.key' 1
    put .env.example A=b; put hidden/.env.x A=b; echo A=b >.env.untracked`,
  );
  const { root } = it.snapshot.settings;
  const told = (exclude, files) => notices(root, { mode: "snapshot", exclude }, files);
  const [notice, line] = (await told(["hidden/"]))[0].split("\n");
  assert.match(notice, /^#old\.key, \[x\] \{1\}\/tls\.p12, api\/\.env\.local look like secrets/);
  assert.deepEqual(await told(parse(line).workspace.exclude.flatMap(parsePattern)), []);
  assert.match(
    (await told([], [`${root}/.alca.toml`]))[0],
    /in \.alca\.toml:\n {2}workdir_exclude = /,
  );
  assert.match((await notices(root))[0], /hidden\/\.env\.x look like secrets.* git tracks them\.$/);
});

Deno.test("of a snapshot, only the secrets that go into it are named", async () => {
  using it = await pair(
    "put .env A=b; put .env.production A=b; put .env.eu TOKEN=b; echo A=b >.env.local",
  );
  const [notice] = await notices(it.snapshot.settings.root, { mode: "snapshot" });
  assert.match(notice, /^\.env\.production looks like a secret/);
});
