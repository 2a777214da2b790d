import assert from "node:assert/strict";
import { asRoot, HOME, LAB, project, UID } from "../lab/mod.ts";
import { slowOn, testOnlyOn } from "../lab/setups.ts";
import { GO, INSTALL, NODE, pathWith, PYTHON, RUST } from "../lab/toolchains.ts";
import { writeFiles } from "../support.ts";

const SECRETS = [
  ".cargo/credentials.toml",
  ".nvm/.npmrc",
  ".nvm/versions/node/v22.12.0/etc/npmrc",
  ".nvm/versions/node/v22.12.0/lib/node_modules/npm/npmrc",
  ".pyenv/versions/3.13.5/pip.conf",
  ".pyenv/versions/3.13.5/bin/.python_history",
  "bin/deploy",
];

const PROJECTS = {
  "node/package.json":
    '{"name":"hi","version":"1.0.0","bin":{"hi":"hi.js"},"scripts":{"test":"node --test"}}',
  "node/hi.js": '#!/usr/bin/env node\nconsole.log("hi from", process.version);',
  "node/a.test.js":
    'require("node:test")("version", () => require("node:assert").match(process.version, /^v22/));',
  "rust/Cargo.toml": '[package]\nname = "two"\nversion = "0.1.0"\nedition = "2021"',
  "rust/src/main.rs":
    'fn main() { println!("{}", 1 + 1) }\n#[test] fn adds() { assert_eq!(1 + 1, 2) }',
  "go/go.mod": "module example.org/three\ngo 1.24",
  "go/main.go": "package main\nfunc main() { println(3) }",
  "python/test_four.py":
    "import four, unittest\nclass T(unittest.TestCase):\n  def test(self): self.assertEqual(four.N, 4)",
  "python/wheel/four.py": "N = 4\ndef main(): print(N)",
  "python/wheel/four-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: four\nVersion: 1\n",
  "python/wheel/four-1.dist-info/WHEEL":
    "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
  "python/wheel/four-1.dist-info/entry_points.txt": "[console_scripts]\nfour = four:main\n",
  "python/wheel/four-1.dist-info/RECORD": "",
  "go/main_test.go": 'package main\nimport "testing"\nfunc TestMain3(t *testing.T) { main() }',
};

testOnlyOn(
  slowOn("podman-rootless-trixie"),
  "the user's toolchains build and test inside",
  async (t) => {
    await using box = await project(PROJECTS);
    await box.host(INSTALL);
    writeFiles(HOME, Object.fromEntries(SECRETS.map((it) => [it, "# made-up-token\n"])), UID);
    box.env.PATH = pathWith(NODE);
    const state = () =>
      box.host("cd; find .nvm .cargo .rustup .pyenv sdk -printf '%p %s %T@\\n' | sort | cksum");
    const before = await state();
    const visible = (paths) => box.succeeding(paths.map((it) => `[ -e ${HOME}/${it} ]`));
    try {
      await t.step("they are at their own paths, in the same order", async () => {
        assert.match(await box.ok("up --dry-run"), new RegExp(`nvm: ${HOME}/.nvm\nrustup: `));
        assert.deepEqual(
          (await box.inside(
            `command -v node cargo; command -v cargo; rustup which cargo; go env GOROOT
          python3 -c 'import sys; print(sys.base_prefix)'`,
          )).split("\n"),
          [`${NODE}/bin/node`, `${HOME}/.cargo/bin/cargo`, `${RUST}/bin/cargo`, GO, PYTHON],
        );
        assert.ok(
          (await box.inside("echo $PATH")).includes(
            box.env.PATH.replace(`${HOME}/bin:`, "").replace(`${LAB}/bin:`, ""),
          ),
        );
        const { toolchains } = await box.json("status");
        assert.deepEqual(toolchains.map(({ name }) => name), ["nvm", "rustup", "pyenv", "go"]);
      });
      await t.step(
        "each builds, tests and installs, and nothing of the host's changes",
        async () => {
          const script = `exec 2>&1
        (cd node; npm test >/dev/null; npm install --global --silent .); hi
        (cd rust; cargo test --quiet >/dev/null; cargo install --quiet --path .); two
        (cd go; go test -vet=off >/dev/null; go install); three
        cd python; python3 -m venv .venv; (cd wheel; python3 -m zipfile -c ../four-1-py3-none-any.whl *)
        .venv/bin/pip install --quiet --no-index *.whl; .venv/bin/python -m unittest 2>/dev/null; .venv/bin/four`;
          assert.equal(await box.inside(script), "hi from v22.12.0\n2\n3\n4");
          const writes = [
            `: >>${NODE}/bin/node`,
            `touch ${HOME}/.cargo/bin/new`,
            "touch ~/.cargo/new",
          ];
          assert.deepEqual(await box.succeeding(writes), writes.slice(-1));
          assert.equal(await state(), before);
          assert.equal(
            await box.host("python/.venv/bin/four"),
            "4",
            "a venv made inside works outside",
          );
        },
      );
      await t.step("only programs come, also of a new version in the same container", async () => {
        const { id } = box.record().running.main;
        const next = `${HOME}/.nvm/versions/node/v24.0.0`;
        await box.host(
          `cp -al ${NODE} ${next}; cd ~/.cargo; echo again >new; mv new credentials.toml`,
        );
        assert.equal(
          await box.inside("command -v node", { env: { PATH: pathWith(next) } }),
          `${next}/bin/node`,
        );
        const control = ".nvm/versions/node/v24.0.0/lib/node_modules/npm/package.json";
        assert.equal(
          (await visible([
            ...SECRETS,
            ...SECRETS.map((it) => it.replace("v22.12", "v24.0")),
            control,
          ])).length,
          1,
        );
        assert.equal(
          await box.inside("command -v node"),
          `${NODE}/bin/node`,
          "each terminal has its own PATH",
        );
        assert.equal(box.record().running.main.id, id);
      });
      await t.step("a list narrows them, and a snapshot has none", async () => {
        box.write({ "sandbox.toml": 'toolchains = ["go"]' });
        await box.fails("run --rebuild node", 127, /node: not found.*add "nvm" to `toolchains`/);
        assert.deepEqual(await visible([".nvm", "sdk"]), [`[ -e ${HOME}/sdk ]`]);
        await box.fails("run --snapshot --name copy true", 125, /use your go toolchain/);
        box.write({ "sandbox.toml": "" });
        assert.doesNotMatch(
          await box.ok([
            "run",
            "--snapshot",
            "--name=copy",
            "sh",
            "-c",
            `env; ls ${HOME} 2>&- || :`,
          ]),
          /sdk|nvm/,
        );
      });
    } finally {
      await asRoot('cd "$1"; rm -rf .nvm .cargo .rustup .pyenv sdk bin', HOME);
    }
  },
);
