/** Each manager's layout, with a program that must come and settings that must not. */

import assert from "node:assert/strict";
import { dirname, relative } from "node:path";
import { isWithin, lstat, realPath } from "../../../lib/files.ts";
import { run } from "../../../lib/process.ts";
import { TOOLCHAIN_NAMES } from "../../../src/config/tables/names.ts";
import { toolchainPreamble } from "../../../src/provision/toolchains/environment.ts";
import { findFolders, inUse, namesOf } from "../../../src/provision/toolchains/find.ts";
import { staleFolders } from "../../../src/provision/toolchains/freshness.ts";
import { fillStore, makeStores } from "../../../src/provision/toolchains/store.ts";
import { scratchFolder } from "../../support.ts";

const SHARE = ".local/share";

/** The folder on PATH, the files that come, and those that stay. `A -> B` is a link. */
const LAYOUTS = {
  nvm: [".nvm/versions/node/v22/bin", [".nvm/versions/node/v22/bin/node"], [
    ".nvm/versions/node/v22/etc/npmrc",
    ".nvm/versions/node/v22/lib/node_modules/a/.npmrc",
    ".nvm/versions/node/v18/bin/node",
    ".nvm/.cache/bin/node.tar",
  ]],
  fnm: ["shell/bin", [`${SHARE}/fnm/node-versions/v22/installation/bin/node`], [
    `shell -> ${SHARE}/fnm/node-versions/v22/installation`,
    `${SHARE}/fnm/node-versions/v22/installation/etc/npmrc`,
  ]],
  volta: [".volta/bin", [".volta/bin/volta", ".volta/tools/image/node/22/bin/node"], [
    ".volta/hooks.json",
    ".volta/log/a",
  ]],
  mise: [`${SHARE}/mise/shims:.local/bin`, [
    `${SHARE}/mise/shims/go -> .local/bin/mise`,
    ".local/bin/mise",
  ], [
    `${SHARE}/mise/installs/node/22/etc/own`,
    ".local/bin/deploy",
  ]],
  asdf: [".asdf/shims", [".asdf/shims/ruby", ".asdf/installs/ruby/3/bin/ruby"], [
    ".asdf/plugins/ruby/.git/config",
  ]],
  rustup: [".cargo/bin", [".cargo/bin/cargo", ".rustup/toolchains/stable/bin/rustc"], [
    ".cargo/credentials.toml",
    ".cargo/config.toml",
    ".cargo/git/db/private/HEAD",
  ]],
  pyenv: [".pyenv/shims", [".pyenv/shims/python", ".pyenv/versions/3/envs/a/bin/python"], [
    ".pyenv/versions/3/envs/a/pip.conf",
    ".pyenv/versions/3/envs/a/bin/postactivate",
  ]],
  uv: [".local/bin", [
    ".local/bin/uv",
    `${SHARE}/uv/tools/ruff/bin/ruff`,
    `.local/bin/ruff -> ${SHARE}/uv/tools/ruff/bin/ruff`,
  ], [
    `${SHARE}/uv/credentials/credentials.toml`,
    `${SHARE}/uv/tools/ruff/uv-receipt.toml`,
    ".local/bin/key -> .ssh/id",
  ]],
  conda: ["forge/envs/a/bin", ["forge/envs/a/bin/python", "forge/bin/conda"], [
    "forge/.condarc",
    "forge/envs/a/conda-meta/state",
    "forge/envs/a/etc/conda/activate.d/keys.sh",
    "forge/envs/b/bin/python",
  ]],
  pipx: [".local/bin", [
    `${SHARE}/pipx/venvs/a/bin/a`,
    `.local/bin/a -> ${SHARE}/pipx/venvs/a/bin/a`,
  ], [
    `${SHARE}/pipx/venvs/a/pipx_metadata.json`,
    ".local/bin/deploy",
  ]],
  go: ["own/go/bin:go/bin", ["own/go/bin/go", "own/go/pkg/tool/link", "go/bin/lint"], [
    "go/src/private/a.go",
    "go/pkg/mod/a",
  ]],
  bun: [".bun/bin", [".bun/bin/bun"], [".bun/install/cache/a", ".bun/install/global/bunfig.toml"]],
  deno: [".deno/bin", [".deno/bin/deno"], [".deno/deno_history.txt"]],
  sdkman: [".sdkman/candidates/maven/current/bin", [
    ".sdkman/candidates/maven/3/bin/mvn",
    ".sdkman/candidates/maven/current -> .sdkman/candidates/maven/3",
  ], [".sdkman/candidates/maven/3/conf/settings.xml", ".sdkman/etc/config"]],
  homebrew: [".linuxbrew/bin", [
    ".linuxbrew/Cellar/jq/1/bin/jq",
    ".linuxbrew/bin/jq -> .linuxbrew/Cellar/jq/1/bin/jq",
  ], [
    ".linuxbrew/etc/my.cnf",
    ".linuxbrew/var/postgres/data",
  ]],
};

function machine(path, entries, env, shared = []) {
  const scratch = scratchFolder({ "project/file": "" });
  const home = scratch.path;
  const add = (entry, text = "", mode = 0o755) => {
    const [name, target] = entry.split(" -> ").map((it) => `${home}/${it}`);
    Deno.mkdirSync(dirname(name), { recursive: true });
    if (target) Deno.symlinkSync(target, name);
    else Deno.writeTextFileSync(name, text, { mode });
  };
  entries.forEach((it) => add(it));
  const PATH = path.split(":").map((it) => `${home}/${it}`).join(":");
  const own = {
    cacheDir: `${home}/c/sandbox`,
    stateDir: `${home}/s/sandbox`,
    configDir: `${home}/o/sandbox`,
  };
  const host = { home, ...own, env: { PATH, ...env(home) } };
  const project = `${home}/project`;
  const config = {
    project,
    workspace: { source: project, target: "/w" },
    mounts: shared.map((it) => ({ source: `${home}/${it}`, target: "/shared" })),
    toolchains: TOOLCHAIN_NAMES,
  };
  const folders = findFolders(config, host).filter(({ paths }) => isWithin(paths[0], home));
  const stored = (entry) => {
    const path = `${home}/${entry.split(" -> ")[0]}`;
    const folder = folders.find(({ paths }) => isWithin(path, paths[0]));
    return folder && `${folder.source}/${relative(folder.paths[0], path)}`;
  };
  return {
    home,
    host,
    folders,
    add,
    stored,
    has: (entry) => !!stored(entry) && !!lstat(stored(entry)),
    async fill() {
      makeStores(folders);
      for (const folder of staleFolders(folders, host)) await fillStore(folder, folders, host);
    },
    [Symbol.dispose]: () => scratch[Symbol.dispose](),
  };
}

const none = () => ({});

Deno.test("every toolchain but Nix, which is mounted whole, has a layout here", () => {
  assert.deepEqual([...Object.keys(LAYOUTS), "nix"], TOOLCHAIN_NAMES);
});

for (const [name, [path, programs, others]] of Object.entries(LAYOUTS)) {
  Deno.test(`of ${name}, only programs come`, async () => {
    using it = machine(`${path}:bin`, [...programs, ...others, "bin/deploy"], none);
    await it.fill();
    assert.deepEqual(namesOf(inUse(it.folders, it.host)), [name]);
    assert.deepEqual([...programs, ...others].filter(it.has), programs);
    const script = toolchainPreamble({ home: `${it.home}/inside`, folders: it.folders }, it.host);
    const { stdout } = await run(["sh", "-c", `${script.join("\n")}\necho "$PATH"`], {
      env: { HOME: it.home },
    });
    const shown = stdout.split(":").filter((entry) =>
      entry.startsWith(it.home) && !entry.includes("/inside/")
    );
    assert.deepEqual(
      shown.map((entry) => realPath(entry)),
      path.split(":").map((entry) => realPath(`${it.home}/${entry}`)),
    );
  });
}

Deno.test("a store follows installs and removals, and is otherwise not walked", async () => {
  const modules = ".nvm/versions/node/v22/lib/node_modules";
  using it = machine(".nvm/versions/node/v22/bin", [
    ".nvm/versions/node/v22/bin/node",
    `${modules}/old/a.js`,
  ], none);
  await it.fill();
  assert.deepEqual(staleFolders(it.folders, it.host), []);
  await new Promise((resolve) => setTimeout(resolve, 20));
  Deno.removeSync(`${it.home}/${modules}/old`, { recursive: true });
  it.add(`${modules}/new/a.js`, "", 0o644);
  it.add(`${modules}/new/closed.json`, "", 0o600);
  await it.fill();
  assert.deepEqual(
    ["old/a.js", "new/a.js", "new/closed.json"].filter((path) => it.has(`${modules}/${path}`)),
    ["new/a.js"],
  );
});

Deno.test("of mise's own file, only the versions come", async () => {
  using it = machine(`${SHARE}/mise/shims`, [`${SHARE}/mise/shims/node`], none);
  it.add(
    ".config/mise/config.toml",
    '[env]\nKEY = "canary"\n[tools]\nnode = "22"\ngo = { version = "1", token = "canary" }',
  );
  await it.fill();
  assert.match(
    Deno.readTextFileSync(it.stored(`${SHARE}/mise/global.toml`)),
    /^\[tools\]\nnode = \[ "22" \]\ngo = \[ "1" \]\s*$/,
  );
});

Deno.test("a variable cannot make a toolchain of the home, or of what the agent can write", () => {
  const env = (home) => ({
    GOPATH: home,
    CARGO_HOME: `${home}/project/cargo`,
    BUN_INSTALL: `${home}/project/link`,
  });
  using it = machine("bin:project/cargo/bin:keys/bin", [
    "bin/deploy",
    "project/cargo/bin/a",
    "keys/bin/a",
    "project/link -> keys",
  ], env);
  assert.deepEqual(it.folders, []);
});

Deno.test("a shared cache leaves its toolchain in, and shared programs do not", () => {
  for (const [shared, names] of [[".cargo/registry", ["rustup"]], [".cargo/bin", []]]) {
    using it = machine(".cargo/bin", [".cargo/bin/cargo"], none, [shared]);
    assert.deepEqual(namesOf(it.folders), names);
  }
});
