/** What a devcontainer.json comes to. The samples are of the kinds that well-known projects have. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { importedToml } from "../../../src/config/write/export.ts";
import { parseMount } from "../../../src/config/devcontainer/mounts.ts";
import { locateProject } from "../../../src/config/project/locate.ts";
import { formatPort } from "../../../src/config/schema/network_text.ts";
import { readSources } from "../../../src/config/read/layers.ts";
import { resolveConfig } from "../../../src/config/resolve/mod.ts";
import { csvField } from "../../../src/engine/container.ts";
import { forAll } from "../../support.ts";
import { configured } from "../fixture.ts";
import { devcontainer, FILE, valuesOf } from "./fixture.ts";

Deno.test("it is never picked by itself, and does not mark a project", async () => {
  using it = configured({ [FILE]: '{"image": "debian:12"}', [`sub/${FILE}`]: "{}" });
  assert.deepEqual((await it.config()).image, { kind: "host" });
  assert.equal((await locateProject(it.host, `${it.root}/sub`)).root, it.root);
});

Deno.test("an image, with comments and trailing commas", async () => {
  using it = devcontainer(`// A comment
    { "name": "Sample", /* another */ "image": "registry.example/a:1",
      "customizations": { "vscode": { "settings": { "x": "\${workspaceFolder}" } } }, }`);
  await it.withImage({ user: "" });
  const { image, workspace, user, files } = await it.config();
  assert.deepEqual(image, { kind: "reference", reference: "registry.example/a:1" });
  assert.deepEqual([workspace.target, user], ["/workspaces/project", "root"]);
  assert.deepEqual(files, [`${it.root}/${FILE}`]);
  assert.deepEqual(await it.leftOut(), []);
});

Deno.test("a build, in today's keys and in the old ones", async () => {
  const files = { ".devcontainer/Dockerfile": "FROM a", "Dockerfile.dev": "FROM b" };
  const args = {
    V: 3,
    T: "${localEnv:TOKEN}",
    TZ: "${localEnv:TZ:Etc/UTC}",
    N: "${localEnv:NONE}",
  };
  using it = devcontainer({ build: { dockerfile: "Dockerfile", args, target: "dev" } }, files, {
    TOKEN: "t",
  });
  assert.deepEqual((await it.config()).image, {
    kind: "dockerfile",
    dockerfile: `${it.root}/.devcontainer/Dockerfile`,
    context: `${it.root}/.devcontainer`,
    args: { V: "3", T: "${TOKEN}", TZ: "Etc/UTC", N: "" },
    target: "dev",
  });
  it.write({ [FILE]: '{"dockerFile": "../Dockerfile.dev", "context": ".."}' });
  const { dockerfile, context } = (await it.config()).image;
  assert.deepEqual([dockerfile, context], [`${it.root}/Dockerfile.dev`, it.root]);
});

Deno.test("features, held to the lock file", async () => {
  const digest = `sha256:${"a".repeat(64)}`;
  using it = devcontainer({
    remoteUser: "dev",
    features: {
      "r.example/f/node:1": { version: 22 },
      "r.example/f/go": "1.2",
      "./mine": {},
      off: false,
    },
  }, {
    ".devcontainer/mine/devcontainer-feature.json": "{}",
    ".devcontainer/devcontainer-lock.json": JSON.stringify({
      features: { "r.example/f/node:1": { integrity: digest } },
    }),
  });
  const { install, user, base } = (await it.config()).image;
  assert.deepEqual(install.map(({ id, options, folder }) => [folder ?? id, options]), [
    [`r.example/f/node@${digest}`, { version: "22" }],
    ["r.example/f/go", { version: "1.2" }],
    [`${it.root}/.devcontainer/mine`, {}],
  ]);
  assert.deepEqual([user, base.reference], ["dev", "debian:12"]);
});

Deno.test("the user is the file's, or else the label's, or else the image's", async () => {
  const passwd = "root:x:0:0::/root:\na:x:1000:1000::/home/a:\nb:x:1001:1::/home/bee:\n" +
    "www:x:33:33::/var/www:\ntoor:x:0:0::/home/toor:\n";
  const rows = [
    [{}, [], "", "root"],
    [{}, [], "1001:5", "b /home/bee"],
    [{}, [{ remoteUser: "a" }], "b", "a /home/a 998"],
    [{ containerUser: "b" }, [{ remoteUser: "a" }], "", "a /home/a 998"],
    [{ remoteUser: "b" }, [{ remoteUser: "a" }], "", "b /home/bee"],
    [{ runArgs: ["-u", "b"] }, [], "", "b /home/bee"],
    [{ remoteUser: "www" }, [], "", "www /home/www"],
    [{ remoteUser: "toor" }, [], "a", "root"],
    [{ remoteUser: "nobody" }, [], "", "host"],
  ];
  for (const [file, label, user, expected] of rows) {
    using it = devcontainer(file);
    await it.withImage({ label, user, passwd, group: "root:x:0:a\nnvm:x:998:x,a\n" });
    const config = await it.config();
    const account = config.account &&
      Object.values({ name: "", ...config.account }).flat().join(" ");
    assert.equal(account ?? config.user, expected, JSON.stringify([file, label, user]));
    if (account) assert.equal((await it.config({ snapshot: true })).user, "phantom");
  }
});

Deno.test("variables", async () => {
  using it = devcontainer(
    {
      workspaceFolder: "/workspaces/${localWorkspaceFolderBasename}/web",
      containerEnv: {
        A: "file",
        B: "${containerWorkspaceFolderBasename}",
        HOST: "${localEnv:SET}",
      },
      remoteEnv: {
        PATH: "${containerEnv:PATH}:${containerWorkspaceFolder}/bin",
        C: "${containerEnv:A}-${containerEnv:IMAGE}-${containerEnv:NONE:else}",
        D: "${localEnv:UNSET:else}",
        E: "${localEnv:SET:else}",
        F: "a${localEnv:UNSET}b",
        DROPPED: null,
        MIXED: "a${localEnv:SET}",
        LITERAL: "${SET}",
      },
      runArgs: ["-e", "R=a=b", "--env=SET"],
    },
    {},
    { SET: "secret" },
  );
  const label = [{ containerEnv: { A: "label", L: "label" }, remoteEnv: { DROPPED: "label" } }];
  await it.withImage({ label, env: { IMAGE: "image" } });
  const config = await it.config();
  assert.deepEqual(valuesOf(config), {
    A: "file",
    L: "label",
    B: "web",
    HOST: "${SET}",
    R: "a=b",
    SET: "${SET}",
    PATH: "$PATH:/workspaces/project/web/bin",
    C: "file-image-else",
    D: "else",
    E: "${SET}",
    F: "ab",
  });
  assert.deepEqual([config.envs.A, config.envs.C].map((it) => it["override-on-enter"]), [
    false,
    true,
  ]);
  assert.equal(config.commands.workdir, "/workspaces/project/web");
  assert.deepEqual(await it.leftOut(), ["the variable MIXED", "the variable LITERAL"]);
});

Deno.test("the login shell's variables lie under the file's", async () => {
  const env = { PATH: "/a:/usr/bin:/z", A: "shell", B: "shell", SHLVL: "2", C: "${TOKEN}" };
  const login = {
    user: "dev",
    shell: "/bin/bash",
    flags: "-lic",
    env,
    pathBefore: "/opt/bin:/usr/bin",
  };
  using it = devcontainer({ remoteEnv: { B: "file" } });
  await it.withImage({ login });
  assert.deepEqual(valuesOf(await it.config()), { PATH: "/a:$PATH:/z", A: "shell", B: "file" });
  it.write({ [FILE]: '{"image": "a", "userEnvProbe": "none"}' });
  assert.deepEqual(valuesOf(await it.config()), {});
});

Deno.test("the workspace's mount, other mounts and ports", async () => {
  using it = devcontainer(
    {
      workspaceMount: "source=${localWorkspaceFolder},target=/src/app,type=bind,consistency=cached",
      workspaceFolder: "/src/app",
      mounts: [
        "source=${localWorkspaceFolderBasename}-deps,target=${containerWorkspaceFolder}/deps,type=volume",
        { source: "cache-${devcontainerId}", target: "/usr/local/cargo", type: "volume" },
        "source=history,target=/home/dev/.history",
        "type=bind,src=${localWorkspaceFolder}/data,dst=/data,readonly",
        "type=bind,source=${localEnv:HOME}/.gitconfig,target=/missing",
        "type=tmpfs,target=/scratch",
      ],
      forwardPorts: [3000, "localhost:3001", "elsewhere:5432", 80],
      appPort: ["8000:8010", 3000],
      runArgs: ["--shm-size", "2g", "-m", "4g", "--cpus=2", "--init", "-p", "9000:9000/udp"],
    },
    { "data/a": "" },
    { HOME: "/nowhere" },
  );
  await it.withImage();
  const { workspace, volumes, mounts, network, resources, commands } = await it.config();
  assert.deepEqual([workspace.source, workspace.target, commands.workdir], [
    it.root,
    "/src/app",
    undefined,
  ]);
  assert.deepEqual(volumes, ["/src/app/deps", "/usr/local/cargo"]);
  assert.deepEqual(mounts, [{
    source: `${it.root}/data`,
    target: "/data",
    readonly: true,
    exclude: [],
  }]);
  assert.deepEqual(
    network.ports.map(formatPort),
    ["3000:3000/tcp", "3001:3001/tcp", "8000:8010/tcp", "9000:9000/udp"].map((it) =>
      `127.0.0.1:${it}`
    ),
  );
  assert.deepEqual(resources, { shm: "2g", memory: "4g", cpus: 2 });
  assert.deepEqual(await it.leftOut(), [
    "the mount at /missing",
    "the mount at /scratch",
    "the port elsewhere:5432",
    "the port 80",
  ]);
});

Deno.test("a mount's fields come back from CSV as they went in", () => {
  const value = fc.string({ minLength: 1, unit: fc.constantFrom(...'a/,"= \n') });
  forAll(fc.property(value, value, (source, target) => {
    const line = ["type=bind", `source=${source}`, `target=${target}`].map(csvField).join(",");
    assert.deepEqual(parseMount(line), { type: "bind", source, target, readonly: false });
  }));
});

async function shell(text, cwd, env = {}) {
  const { code, stdout } = await new Deno.Command("/bin/sh", { args: ["-c", text], cwd, env })
    .output();
  return [code, new TextDecoder().decode(stdout)];
}

Deno.test("commands run in the specification's order, in each of their forms", async () => {
  using it = devcontainer(
    {
      postStartCommand: "echo start",
      // Neither can end unless the other runs beside it.
      postCreateCommand: {
        a: "mkfifo pipe; cat pipe",
        b: "until [ -p pipe ]; do :; done; echo both >pipe",
      },
      updateContentCommand: ["printf", "%s|", "$HOME; a b", "", "${localEnv:SET}"],
      onCreateCommand: "cd /; echo create # a comment",
    },
    {},
    { SET: "a 'secret'" },
  );
  await it.withImage({
    label: [{ postCreateCommand: "echo label", onCreateCommand: "echo first" }],
  });
  const config = await it.config();
  assert.doesNotMatch(JSON.stringify(config), /secret'/);
  assert.deepEqual(valuesOf(config), { LOCAL_ENV_SET: "${SET}" });
  assert.deepEqual(
    await shell(config.commands.up, it.root, { LOCAL_ENV_SET: "a 'secret'" }),
    [0, "first\ncreate\n$HOME; a b||a 'secret'|label\nboth\n"],
  );
  assert.deepEqual(config.commands.start, ["echo start"]);

  const failing = {
    onCreateCommand: { a: "exit 3", b: "echo b" },
    postCreateCommand: "echo later",
  };
  it.write({ [FILE]: JSON.stringify({ image: "a", ...failing }) });
  assert.deepEqual(await shell((await it.config()).commands.up, it.root), [3, "first\nb\n"]);
});

Deno.test("any list of words reaches its program as it is", async () => {
  using it = devcontainer({});
  const word = fc.string({ unit: fc.constantFrom(..."a '\"\\$`#&;()\n*") });
  await forAll(
    fc.asyncProperty(fc.array(word, { minLength: 1, maxLength: 3 }), async (words) => {
      const commands = {
        onCreateCommand: { a: ["printf", "%s|", ...words], b: "true" },
        postCreateCommand: "true",
      };
      it.write({ [FILE]: JSON.stringify({ image: "a", ...commands }) });
      assert.deepEqual(await shell((await it.config()).commands.up, it.root), [
        0,
        `${words.join("|")}|`,
      ]);
    }),
    40,
  );
});

Deno.test("each of several files is a container", async () => {
  const files = {
    ".devcontainer/web/devcontainer.json": '{"image": "node:22"}',
    ".devcontainer/api/devcontainer.json": '{"image": "python:3"}',
  };
  using it = configured(files, {}, "devcontainer");
  await assert.rejects(it.config(), /several dev containers: api, web/);
  assert.equal((await it.config({ container: "web" })).image.reference, "node:22");
  it.write({ ".devcontainer.json": '{"image": "debian:12"}' });
  assert.equal((await it.config()).image.reference, "debian:12");
  await assert.rejects(it.config({ container: "other" }), /--container/);
});

Deno.test("faults are named, with their lines", async () => {
  const rows = [
    ['{\n"image": "a"\n"x": 1}', /:3: not valid JSON: comma expected/],
    ['{\n“image”: "a"}', /:2: not valid JSON: .*curly quote “/],
    ['{"image": "a”}', /curly quote ”/],
    ['{"image":\u200b"a"}', /U\+200B/],
    ["{'image': 'a'}", /double quotes/],
    ["{image: a}", /double quotes/],
    ['{"init": True}', /lower case/],
    ['{\n# mine\n"image": "a"}', /starts with \/\//],
    ['```json\n{"image": "a"}\n```', /Markdown/],
    ['{\n<<<<<<< HEAD\n"image": "a"}', /merge conflict/],
    ["[]", /must be a JSON object/],
    ["", /not valid JSON/],
    ["{}", /image: is missing/],
    ['{"image": "a",\n"containerEnv": {\n"A": []}}', /:3: containerEnv.A = \[\]: must be/],
    ['{"image": "oci:/etc"}', /image = "oci:\/etc": expected/],
    ['{"image": "${localEnv:SET}"}', /image: cannot take a variable of this machine/],
    ['{"build": {"dockerfile": "none"}}', /there is no such file/],
    ['{"image": "a", "features": {"./none": {}}}', /has no devcontainer-feature.json/],
    ['{"dockerComposeFile": "none.yml", "service": "a"}', /none.yml does not exist/],
    ["[".repeat(500_000), /nests deeper than the limit/],
    [" ".repeat(1_100_000), /larger than the limit/],
  ];
  for (const [text, pattern] of rows) {
    using it = devcontainer(text, {}, { SET: "a" });
    assert.match((await it.problems()).join("\n"), pattern);
  }
  using it = devcontainer({ postCreateComand: "a" });
  await it.withImage({ label: '[{"mounts": 1}, {"postStartCommand": "b"}]' });
  assert.deepEqual((await it.config()).commands.start, ["b"]);
  assert.deepEqual(await it.leftOut(), [
    "a part of the image's devcontainer.metadata label",
    'postCreateComand (did you mean "postCreateCommand"?)',
  ]);
});

Deno.test("an imported sandbox.toml gives the same config", async () => {
  using it = devcontainer({
    build: { dockerfile: "Dockerfile", target: "dev" },
    features: { "./mine": { on: true }, "r.example/f/go:1": {} },
    workspaceFolder: "/workspaces/project/web",
    remoteEnv: { A: "${localEnv:SET}" },
    mounts: ["target=/cache", "type=bind,source=${localWorkspaceFolder}/data,target=/data"],
    forwardPorts: [3000],
    postCreateCommand: { a: "sudo apt-get install -y jq", b: "make", c: ["make", "docs"] },
    postAttachCommand: "npm start",
  }, {
    ".devcontainer/Dockerfile": "FROM a",
    ".devcontainer/mine/devcontainer-feature.json": "{}",
    "data/a": "",
  });
  await it.withImage({ group: "nvm:x:998:dev" });
  const text = importedToml(await it.sources());
  assert.ok(!text.includes(it.root), text);
  it.write({ "sandbox.toml": text });
  const own = await readSources(it.host, await locateProject(it.host, it.root), "sandbox");
  const plain = (config) => JSON.parse(JSON.stringify({ ...config, files: [] }));
  assert.deepEqual(plain(resolveConfig(own, {}).config), plain(await it.config()));
});
