import assert from "node:assert/strict";
import { locateProject } from "../../src/config/project/locate.ts";
import { configured, USER_FILE } from "./fixture.ts";

Deno.test("the first of extends and the last of includes are the strongest", async () => {
  const setting = (name, ...keys) => keys.map((key) => `envs.${key} = "${name}"`).join("\n");
  using it = configured({
    [USER_FILE]: setting("user", "A", "B", "C", "D", "E", "F"),
    "sandbox.toml": `extends = ["one.toml", "two.toml"]\nincludes = ["in/*.toml", "none-*.toml"]\n${
      setting("main", "D", "E", "F")
    }`,
    "two.toml": setting("two", "B", "C", "D"),
    "one.toml": setting("one", "C", "D"),
    "in/b.toml": setting("b", "F"),
    "in/a.toml": setting("a", "E", "F"),
  });
  assert.deepEqual(Object.values((await it.config()).envs).map(({ value }) => value), [
    "user",
    "two",
    "one",
    "main",
    "a",
    "b",
  ]);
});

Deno.test("lists add up, so an overlay keeps its base's secrets hidden; ports and caps are replaced", async () => {
  using it = configured({
    [USER_FILE]: 'network = { mode = "none", deny = ["*:22"] }',
    "sandbox.toml": `includes = ["local.toml"]\ncaps = ["SYS_NICE"]\nworkspace.exclude = [".env"]
      commands = { up = "make", enter = "a;" }\nnetwork = { ports = ["80"], lan-access = ["10.0.0.1"] }`,
    "local.toml":
      `caps = []\nworkspace.exclude = ["dist"]\ncommands = { up = { command = "all", append = true }, enter = "b;" }
      network = { ports = ["81"], lan-access = ["10.0.0.2"], deny = [] }`,
  });
  const { workspace, network, caps, commands } = await it.config();
  assert.deepEqual([workspace.exclude, caps, commands.up, commands.enter], [
    [".env", "dist"],
    ["SYS_NICE"],
    "make all",
    "b;",
  ]);
  assert.deepEqual([network.mode, network.deny, network.lanAccess], ["none", [{
    host: "*",
    port: 22,
  }], ["10.0.0.1", "10.0.0.2"]]);
  assert.deepEqual(network.ports.map(({ port }) => port), [81]);
});

Deno.test("a container is a variant of the top level, and one way to an image replaces the others", async () => {
  using it = configured({
    "sandbox.toml":
      `os.packages = ["jq"]\nenvs.A = "top"\n[containers.small]\nimage = "alpine"\nenvs.B = "small"`,
  });
  assert.equal((await it.config()).image.kind, "recipe");
  const { image, envs } = await it.config({ container: "small" });
  assert.deepEqual([image, Object.keys(envs)], [{ kind: "reference", reference: "alpine" }, [
    "A",
    "B",
  ]]);
  await assert.rejects(it.config({ container: "smal" }), /did you mean "small"/);
});

Deno.test("one file by two paths is fine, and a cycle shows its chain", async () => {
  using it = configured({
    "sandbox.toml": 'includes = ["a.toml", "b.toml"]\ncommands.up = "x"',
    "a.toml": 'includes = ["shared.toml"]',
    "b.toml": 'includes = ["./shared.toml"]',
    "shared.toml": 'mounts = ["d:/d"]\ncommands.up = { command = "y", append = true }',
  });
  const { mounts, commands } = await it.config();
  assert.deepEqual([mounts.length, commands.up], [1, "x y"]);
  it.write({ "shared.toml": 'extends = ["a.toml"]' });
  assert.match(
    (await it.problems())[0],
    /^shared.toml:1: .*cycle: sandbox.toml -> a.toml -> shared.toml -> a.toml$/,
  );
});

Deno.test("limits on size, depth and count", async () => {
  const chain = (length, width) =>
    Object.fromEntries(Array.from({ length }, (_, at) => [
      at ? `${at}.toml` : "sandbox.toml",
      at + 1 < length ? `includes = ${JSON.stringify(Array(width).fill(`${at + 1}.toml`))}` : "",
    ]));
  for (
    const [files, message] of [
      [chain(30, 1), /nest deeper than 16/],
      [chain(15, 4), /more than 256 files/],
      [{ "sandbox.toml": "#".repeat(1_100_000) }, /larger than the limit of 1 MiB/],
      [{ "sandbox.toml": `a = ${"[".repeat(9999)}` }, /not valid TOML/],
      [{ "sandbox.toml": 'includes = ["folder"]', "folder/a": "" }, /not a regular file/],
    ]
  ) {
    using it = configured(files);
    assert.match((await it.problems())[0], message);
  }
});

Deno.test("the cache of parsed files follows their text", async () => {
  using it = configured({ "sandbox.toml": 'user = "root"' });
  assert.deepEqual(await it.config(), await it.config());
  it.write({ "sandbox.toml": 'user = "host"' });
  assert.equal((await it.config()).user, "host");
});

Deno.test("the project is found upwards, but not past the repository, the home folder or another user", async () => {
  using it = configured({
    "../sandbox.toml": "",
    "a/b/c": "",
    "../home/.git/HEAD": "",
    "../home/plain/a": "",
  });
  const root = async (folder, host = it.host) => (await locateProject(host, folder)).root;
  assert.equal(await root(`${it.root}/a/b`), it.root);
  assert.equal(await root(`${it.host.home}/plain`), `${it.host.home}/plain`);
  for (const folder of ["/", "/usr", it.host.home]) {
    await assert.rejects(root(folder), /cannot be a project/);
  }
  await assert.rejects(
    root(it.root, { ...it.host, stateDir: `${it.root}/a/state` }),
    /overlaps sandbox's own/,
  );
  await assert.rejects(root(`${it.root}/a`, { ...it.host, uid: 1234 }), /belongs to another user/);
});

Deno.test("a variable in an include may hold a glob", async () => {
  const files = {
    "sandbox.toml": 'includes = ["${G}", "${P}"]',
    "in/a.toml": 'envs.A = "1"',
    "[b].toml": 'envs.B = "2"',
  };
  using it = configured(files, { G: "in/*.toml", P: "[b].toml" });
  assert.deepEqual(Object.keys((await it.config()).envs), ["A", "B"]);
});
