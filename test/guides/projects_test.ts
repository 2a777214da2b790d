/** The guides that need the user's toolchains. The lab's mirror stands in for each registry. */

import assert from "node:assert/strict";
import { asRoot, eventually, HOME, LAB, project } from "../lab/mod.ts";
import { testOnlyOn } from "../lab/setups.ts";
import { INSTALL, NODE, pathWith } from "../lab/toolchains.ts";
import { writeFiles } from "../support.ts";
import { follow, installAgent, TOP } from "./follow.ts";

const guide = (name, body) => testOnlyOn(["podman-rootless-trixie"], name, body);

async function projectWithToolchains(files) {
  const box = await project({
    ".gitignore": "node_modules\n.venv\ntarget\n__pycache__\n",
    "../config/sandbox/config.toml": 'network.allow = ["mirror.test"]',
    ...files,
  });
  await box.host(`[ ! -d ${HOME}/.nvm ] || exit 0\n${INSTALL}`);
  box.env.PATH = pathWith(NODE);
  installAgent(box);
  return box;
}

const hasCommitted = (box) => async () =>
  assert.equal(await box.host("git log -1 --format=%s"), "Work of the agent");

/** For the second half of a guide: what the first half left on the host goes, and must not return. */
const keptInside = (box, folder) => ({
  "sandbox trust": () => box.host(`rm -r ${folder}`),
  "sandbox run claude": async () => {
    await hasCommitted(box)();
    assert.ok(!box.has(folder));
  },
});

guide("a Node project", async () => {
  const resolved = "http://mirror.test/two.tgz";
  writeFiles(`${LAB}/two/package`, {
    "package.json": '{"name":"two","version":"1.0.0"}',
    "index.js": "module.exports = 2;",
  });
  await asRoot('tar -czf "$1/srv/two.tgz" -C "$1/two" package', LAB);
  const dependencies = { two: resolved };
  await using box = await projectWithToolchains({
    ".npmrc": "audit=false\nupdate-notifier=false\n",
    "package.json": JSON.stringify({ dependencies, scripts: { test: "node -p 'require(`two`)'" } }),
    "package-lock.json": JSON.stringify({
      lockfileVersion: 3,
      packages: { "": { dependencies }, "node_modules/two": { version: "1.0.0", resolved } },
    }),
  });
  await follow("guides/node.md", box, {
    part: [TOP, "Keep packages inside"],
    shows: { "sandbox run npm test": /^2$/m, ...keptInside(box, "node_modules") },
  });
});

guide("a Python project", async () => {
  const wheel = "four-1-py3-none-any.whl";
  await using box = await projectWithToolchains({
    "../wheel/four.py": "N = 4",
    "../wheel/four-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: four\nVersion: 1\n",
    "../wheel/four-1.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n",
    "../wheel/four-1.dist-info/RECORD": "",
    "requirements.txt": `--no-index\nhttp://mirror.test/${wheel}\n`,
    "test_four.py":
      "import four, unittest\nclass T(unittest.TestCase):\n  def test(self): assert four.N == 4",
  });
  await asRoot('cd "$1/wheel"; python3 -m zipfile -c "$2" *', box.folder, `${LAB}/srv/${wheel}`);
  const passes = /Ran 1 test.*\sOK/s;
  await follow("guides/python.md", box, {
    shows: {
      "sandbox run .venv/bin/python -m unittest": passes,
      "sandbox run python -m unittest": passes,
      ...keptInside(box, ".venv"),
    },
  });
});

guide("a Rust project", async () => {
  await using box = await projectWithToolchains({
    "Cargo.toml": '[package]\nname = "two"\nversion = "0.1.0"\nedition = "2021"',
    "src/main.rs": "fn main() {}\n#[test] fn adds() { assert_eq!(1 + 1, 2) }",
  });
  await follow("guides/rust.md", box, {
    shows: { "sandbox run cargo test": /1 passed/, ...keptInside(box, "target") },
  });
});

guide("a dev server", async () => {
  await using box = await projectWithToolchains({
    ".npmrc": "update-notifier=false\n",
    "package.json": '{"scripts":{"dev":"node server.js"}}',
    "server.js": `require("http").createServer((_, it) => it.end("page"))
      .listen(3000, "localhost", () => console.log("pid", process.pid));`,
  });
  const get = (port) => asRoot(`curl -s -m 10 localhost:${port} || :`);
  const answers = (port) => () =>
    eventually(`port ${port} answers`, async () => await get(port) === "page");
  await follow("network.md", box, {
    part: ["Ports"],
    instead: {
      "sandbox run -p 3000 npm run dev": async (line) => {
        const server = box.spawn(["sh", "-c", `exec ${line}`]);
        await answers(3000)();
        server.kill("SIGINT");
        await server.stdin.close();
        await server.output();
        await eventually("the port is closed", async () => await get(3000) === "");
      },
    },
    shows: {
      "sandbox port add 4000:3000": async () => {
        await box.inside("npm run dev >/dev/null 2>&1 &");
        await answers(4000)();
      },
      "sandbox port ls": /4000:3000/,
      "sandbox port rm 4000": async () => {
        assert.equal(await get(4000), "");
        await box.ok("stop");
      },
      "sandbox up": answers(3000),
      "sandbox run tail /tmp/dev.log": /pid \d+/,
    },
  });
});
