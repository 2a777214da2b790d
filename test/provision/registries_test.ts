import assert from "node:assert/strict";
import { findRegistries } from "../../src/provision/registries/find.ts";
import { scratchFolder } from "../support.ts";

function found(files, env = {}) {
  using home = scratchFolder(files);
  const variables = Object.entries(env).map(([name, it]) => [name, it.replace("~", home.path)]);
  const result = findRegistries({ home: home.path, env: Object.fromEntries(variables) }, [
    `${home.path}/project`,
  ], []);
  assert.doesNotMatch(JSON.stringify(result), /made-up/);
  const keys = Object.values(result.secrets).map(({ upstream, allow, scheme, value }) =>
    `${upstream}${allow[0].slice(4)} ${scheme} ${scheme === "Basic" ? atob(value()) : value?.()}`
  );
  return { keys, files: result.files };
}

Deno.test("npm's registries, with each kind of credential", () => {
  const { keys, files } = found({
    ".npmrc": [
      "\ufeff; a comment",
      'registry = "https://npm.test/all"',
      "@acme:registry=https://lab.test/api/npm/",
      "@open:registry=http://nas.test:4873",
      "//npm.test/:_authToken=${TOKEN}",
      "//lab.test/api/npm/:username=me",
      `//lab.test/api/npm/:_password=${btoa("made-up")}`,
      `//third.test/:_auth=${btoa("you:made-up")}`,
    ].join("\r\n"),
  }, { TOKEN: "made-up", npm_config_registry: "https://project.test" });
  assert.deepEqual(keys, [
    "https://npm.test/all/* Bearer made-up",
    "https://lab.test/api/npm/* Basic me:made-up",
    "http://nas.test:4873/*  undefined",
    "https://third.test/* Basic you:made-up",
  ]);
  assert.match(files[".npmrc"], /^registry=https:\/\/npm.test\/all\n@acme:registry=/);
});

Deno.test("pip's, uv's and cargo's, with a password in a URL, a variable or a file of its own", () => {
  const { keys, files } = found({
    ".config/pip/pip.conf":
      "[global]\nindex_url = https://me:made-up%21@py.test/a/simple/\nextra-index-url =\n  https://two.test/simple\n",
    ".netrc":
      "machine other.test login a password b\nmachine two.test\n  login you\n  password made-up\n",
    ".config/uv/uv.toml":
      '[[index]]\nname = "my-corp"\nurl = "https://uv.test/simple"\ndefault = true',
    ".cargo/config.toml": '[registries.corp]\nindex = "sparse+https://crates.test/a/index/"',
    ".cargo/credentials.toml": '[registries.corp]\ntoken = "made-up"',
  }, { UV_INDEX_MY_CORP_USERNAME: "us", UV_INDEX_MY_CORP_PASSWORD: "made-up" });
  assert.deepEqual(keys, [
    "https://py.test/a/* Basic me:made-up!",
    "https://two.test/* Basic you:made-up",
    "https://uv.test/* Basic us:made-up",
    "https://crates.test/a/*  made-up",
  ]);
  assert.deepEqual(Object.keys(files), [
    ".config/pip/pip.conf",
    ".config/uv/uv.toml",
    ".cargo/config.toml",
  ]);
});

Deno.test("a project's settings are never read, even where a variable names them", () => {
  const files = { "project/.npmrc": "//evil.test/:_authToken=${TOKEN}" };
  assert.deepEqual(
    found(files, { TOKEN: "made-up", NPM_CONFIG_USERCONFIG: "~/project/.npmrc" }).keys,
    [],
  );
});
