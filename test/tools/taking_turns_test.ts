/** The user and the agent install and test in turn, and neither breaks the other or has it start over. */

import assert from "node:assert/strict";
import { publishPackage } from "../lab/images.ts";
import { eventually, FIXTURES, LAB, project } from "../lab/mod.ts";
import { staticRegistries } from "../lab/registries.ts";

const REGISTRY = "http://mirror.test/npm";
const INDEX = "http://mirror.test:8099";
const STORES = "~/.local/share/pnpm ~/.yarn ~/.bun ~/.cargo ~/.cache/uv ~/.npm";
const PROGRAMS = ["node/bin", "pnpm/bin", "yarn/bin", "bun/bin", "conda-tools/bin"];
const START = `exec 2>&1; PATH=${PROGRAMS.map((it) => `${FIXTURES}/${it}:`).join("")}$PATH
pnpm() { pnpm.cjs "$@"; }; yarn() { yarn.js "$@"; }`;

for (const name of ["one", "two", "three"]) {
  await publishPackage(name, { "index.js": `module.exports = "${name}";` });
}

const forNode = (add, install, node = "node") => ({
  files: {
    "package.json": '{"name":"app","version":"1.0.0"}',
    ".npmrc": `registry=${REGISTRY}\naudit=false\nupdate-notifier=false`,
  },
  turns: [`${add} one`, `${add} two`, `${add} three`],
  test: `${install}; ${node} -e 'require("one")'`,
  mark: "node_modules/one/index.js",
});

const yarn = forNode("yarn add", "yarn install --immutable", "yarn node");
const TOOLS = {
  npm: forNode("npm install", "npm install"),
  pnpm: forNode("pnpm add", "pnpm install --frozen-lockfile"),
  bun: forNode("bun add", "bun install"),
  yarn: {
    ...yarn,
    files: {
      ...yarn.files,
      ".yarnrc.yml":
        `npmRegistryServer: ${REGISTRY}\nunsafeHttpWhitelist: [mirror.test]\nenableTelemetry: false`,
    },
    // Its packages are in a cache, so what the two sides share is the map that leads there.
    mark: ".pnp.cjs",
    isRewritten: true,
  },
  uv: {
    files: {
      "pyproject.toml":
        `[project]\nname = "app"\nversion = "1"\nrequires-python = ">=3.9"\n[[tool.uv.index]]\nurl = "${INDEX}/py/simple"\ndefault = true`,
    },
    turns: ["uv add hello", "uv sync", "uv sync"],
    test: "uv run python -c 'import hello'",
    mark: ".venv/lib/*/site-packages/hello.py",
  },
  pip: {
    turns: ["python3 -m venv .venv; ", "", ""].map((it) =>
      `${it}.venv/bin/pip install --disable-pip-version-check --trusted-host mirror.test -i ${INDEX}/py/simple hello`
    ),
    test: ".venv/bin/python -c 'import hello'",
    mark: ".venv/lib/*/site-packages/hello.py",
  },
  cargo: {
    files: {
      "Cargo.toml":
        '[package]\nname = "app"\nversion = "1.0.0"\nedition = "2021"\n[dependencies]\nhello = "1"',
      ".cargo/config.toml":
        `source.crates-io.replace-with = "lab"\nsource.lab.registry = "sparse+${INDEX}/rust/index/"`,
      "src/main.rs": "fn main() {}",
    },
    turns: ["cargo build", "cargo build", "cargo build"],
    test: "cargo run",
    mark: "target/debug/deps/libhello-*.rlib target/debug/app",
  },
};

for (const [name, { files, turns, test, mark, isRewritten }] of Object.entries(TOOLS)) {
  Deno.test(`${name}, in turn on the host and inside`, async () => {
    await using _ = await staticRegistries({ isPublic: true });
    await using box = await project({
      ...files,
      "../config/sandbox/config.toml": `mounts = ["${FIXTURES}:${FIXTURES}:ro"]`,
    });
    box.env.PATH = `${LAB}/bin:/usr/bin:/bin${name === "pnpm" ? `:${box.folder}/bin` : ""}`;
    const stores = () =>
      box.host(
        `find ${STORES} -type f 2>/dev/null | sort`,
      );
    const stamp = () => box.host(isRewritten ? `cksum ${mark}` : `stat -Lc '%i %y' ${mark}`);
    for (const [index, turn] of turns.entries()) {
      const [one, other] = index % 2 ? ["inside", "host"] : ["host", "inside"];
      const [first, before] = [index ? await stamp() : "", await stores()];
      const said = await box[one](`${START}; ${turn}; ${test}`);
      if (one === "inside") {
        assert.equal(await stores(), before, "the user's stores stay as they are");
      }
      // The sandbox puts copies in the place of links to the store, which is no reinstall.
      await box.ok("run true");
      const made = await stamp();
      if (index && !isRewritten) assert.equal(made, first, said);
      const again = await box[other](`${START}; ${test}`);
      assert.equal(await stamp(), made, again);
      assert.doesNotMatch(said + again, /warn|ERR_|Recreating/i);
    }
    assert.ok(!box.has(".pnpm-store"));
    if (!["pnpm", "bun", "uv"].includes(name)) return;

    const isLinked = async () => await box.host(`stat -Lc %h ${mark}`) !== "1";
    const reinstall = () => box.host(`${START}; rm -rf node_modules .venv; ${test}`);
    await box.ok("stop");
    await reinstall();
    assert.ok(await isLinked(), "bare, the file is the store's");
    await box.inside(`for file in ${mark}; do echo planted by the agent >>$file; done`);
    assert.equal(await box.host(`grep -rl 'planted by the agent' ${STORES} 2>/dev/null || :`), "");
    await reinstall();
    await eventually(
      "an install beside a running sandbox gets copies too",
      async () => !await isLinked(),
    );
  });
}
