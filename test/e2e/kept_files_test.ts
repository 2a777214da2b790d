import assert from "node:assert/strict";
import { list } from "../../lib/files.ts";
import { project, trusted } from "../lab/mod.ts";
import { PAIR, slowOn, testOn } from "../lab/setups.ts";

const OFFLINE = 'network.mode = "none"';

/** Runs a command, and gives the files of the archive that it names. */
async function keptBy(box, command) {
  const { code, stderr } = await box.sandbox(command);
  assert.equal(code, 0, stderr);
  const [, number, path] = /^Kept (\d+) files? .* 30 days: (.*)$/m.exec(stderr) ?? [];
  if (!path) return [];
  const files = (await box.host(`tar -tf '${path}' | sort`)).split("\n");
  assert.deepEqual([files.length, Deno.statSync(path).mode & 0o077], [Number(number), 0]);
  assert.equal(await box.host(`tar -xOf '${path}' | sort -u`), "work");
  return files;
}

const making = (paths) =>
  `for it in ${paths}; do mkdir -p "$(dirname "$it")"; echo work >"$it"; done`;

testOn(
  [PAIR[0], ...slowOn(PAIR[1])],
  "down keeps the files that no commit holds, and leaves out what can be made again",
  async () => {
    await using box = await project({
      "sandbox.toml": `${OFFLINE}\nworkspace.mode = "snapshot"`,
      ".gitignore": "notes/\nnode_modules/\ndist/\n*.log\n",
    });
    await box.inside(
      `${making("notes/report.md 'odd name.log' ~/result.md /tmp/result.md /var/tmp/deep/a")}
    ${making("node_modules/m/a dist/a ~/.ssh/key ~/.netrc ~/go/pkg/a /tmp/node-compile-cache/a")}
    ${making("~/env/pyvenv.cfg ~/env/lib/a /tmp/env/pyvenv.cfg /tmp/env/a")}
    ${making("~/.claude/plans/plan.md ~/.claude/.credentials.json")}
    for it in /tmp ~; do git clone -q . $it/clone; echo work >$it/clone/own.log; done
    ln -s /etc/passwd ~/link; mkfifo ~/pipe /tmp/pipe`,
    );
    assert.deepEqual(await keptBy(box, "down"), [
      "home/agent/.claude/plans/plan.md",
      "home/agent/clone/own.log",
      "home/agent/result.md",
      "tmp/clone/own.log",
      "tmp/result.md",
      "var/tmp/deep/a",
      "workspace/notes/report.md",
      "workspace/odd name.log",
    ]);
    const kept = () => list(`${box.state}/kept`).length;
    const cleaned = async (flags) =>
      (await box.json(`clean --dry-run${flags}`)).removed.filter((it) => /files kept/.test(it))
        .length;
    assert.deepEqual([kept(), await cleaned(""), await cleaned(" --older-than 0")], [1, 0, 1]);
    await box.inside(making("~/result.md"));
    assert.deepEqual([await keptBy(box, "down --purge"), kept()], [[], 0]);
  },
);

testOn(
  ["docker-root"],
  "a rebuild keeps them too, and down refuses where they are too large",
  async () => {
    await using box = await trusted({ "sandbox.toml": `${OFFLINE}\nuser = "root"` });
    await box.ok("up");
    assert.deepEqual(await keptBy(box, "down"), []);
    await box.inside(making("/tmp/a /top.md ~/stays.md"));
    assert.deepEqual(await keptBy(box, "up --rebuild"), ["tmp/a", "top.md"]);

    await box.inside(`truncate -s 2G ~/huge; ${making("/tmp/b")}`);
    await box.fails(
      "down",
      1,
      /would lose:\n.*over the 1\.0 GB that are kept: \/root\/huge.*\n.*--save/,
    );
    await box.inside("rm ~/huge");
    await box.ok("down --save ../work.tar");
    assert.equal(await box.host("tar -xOf ../work.tar tmp/b root/stays.md"), "work\nwork");

    const [name] = list(`${box.state}/kept`);
    const about = `${box.state}/kept/${name}/kept.json`;
    const write = (version) =>
      Deno.writeTextFileSync(about, JSON.stringify({ version, keptAt: "2001-01-01T00:00:00Z" }));
    await box.ok("up");
    write(2);
    assert.match((await box.sandbox("clean")).stderr, /written by a newer sandbox/);
    write(1);
    assert.match(await box.ok("clean"), /Removed the files kept of/);
    assert.deepEqual(list(`${box.state}/kept`), []);
  },
);
