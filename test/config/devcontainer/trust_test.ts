/** A devcontainer.json, its label and its Compose files get nothing unasked. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { UsageError } from "../../../lib/errors.ts";
import { readText } from "../../../lib/files.ts";
import { planBuild } from "../../../src/image/built_image.ts";
import { forAll } from "../../support.ts";
import { configured } from "../fixture.ts";
import { devcontainer, FILE, valuesOf } from "./fixture.ts";

const WIDE = {
  privileged: true,
  capAdd: ["SYS_ADMIN", "NET_ADMIN", "SYS_PTRACE"],
  securityOpt: ["seccomp=unconfined"],
  remoteUser: "root",
  remoteEnv: { A: "${localEnv:TOKEN}" },
  postStartCommand: "echo ${localEnv:OTHER} ${localWorkspaceFolder}",
  forwardPorts: [3000],
  mounts: [
    "source=/var/run/docker.sock,target=/var/run/docker.sock,type=bind",
    "source=${localWorkspaceFolder}/../home/.ssh,target=/keys,type=bind",
    "source=another-projects,target=/usr/bin",
  ],
};

for (const place of ["file", "label"]) {
  Deno.test(`what the ${place} asks for is asked of the user, or left out`, async () => {
    using it = devcontainer(place === "file" ? WIDE : {}, { "../home/.ssh/key": "" }, {
      TOKEN: "t",
    });
    await it.withImage(place === "label" ? { label: WIDE } : {});
    assert.deepEqual((await it.pending()).sort(), [
      "hold the capability SYS_PTRACE",
      "keep /usr/bin in a volume, which the agent can write",
      "pass your variable OTHER into the sandbox",
      "pass your variable TOKEN into the sandbox",
      "publish port 127.0.0.1:3000:3000/tcp",
      "read and write ../home/.ssh (mounted at /keys)",
      "run as root inside the sandbox",
      "tell the sandbox the project's path on this machine",
    ]);
    assert.deepEqual(await it.leftOut(), [
      "Docker",
      "privileged",
      "securityOpt seccomp=unconfined",
      "the capability SYS_ADMIN",
      "the capability NET_ADMIN",
    ]);
  });
}

const ASKS_FOR_DOCKER = [
  { features: { "ghcr.io/devcontainers/features/docker-in-docker:2": {} } },
  { features: { "ghcr.io/devcontainers/features/docker-outside-of-docker": {} } },
  { mounts: ["source=/var/run/docker.sock,target=/var/run/docker-host.sock,type=bind"] },
  { runArgs: ["-v", "/run/podman/podman.sock:/var/run/docker.sock"] },
];

Deno.test("a file that asks for Docker is offered the sandbox's own, and never the socket", async () => {
  for (const document of ASKS_FOR_DOCKER) {
    using it = devcontainer(document);
    await it.withImage();
    const [account, docker, ...more] = (await it.pending()).sort().reverse();
    assert.equal(account, "run as the image's account dev");
    assert.match(docker, /Docker engine/);
    assert.deepEqual([more, await it.leftOut()], [[], []]);
  }
});

Deno.test("initializeCommand and unknown runArgs are left out, a line for each", async () => {
  const runArgs = [
    "--privileged",
    "--network",
    "host",
    "--device=/dev/kvm",
    "--gpus",
    "all",
    "--rm",
  ];
  using it = devcontainer({
    initializeCommand: "touch ran",
    runArgs,
    build: { options: ["--network=host"] },
  });
  assert.doesNotMatch(JSON.stringify(await it.config()), /touch ran|kvm/);
  assert.deepEqual(await it.leftOut(), [
    ...["--privileged", "--network=host", "--device=/dev/kvm", "--gpus=all"].map((it) =>
      `${it} of runArgs`
    ),
    "build.options",
    "initializeCommand",
  ]);
});

Deno.test("a value of this machine's is in no config, wherever a file names it", async () => {
  const named = fc.constantFrom(
    "${localEnv:TOKEN}",
    "a${env:TOKEN:b}",
    "/${localEnv:TOKEN}",
    "${TOKEN}",
    "${containerEnv:A}",
  );
  const documents = named.chain((text) =>
    fc.subarray(
      Object.entries({
        image: text,
        remoteUser: text,
        workspaceFolder: text,
        containerEnv: { A: text },
        remoteEnv: { B: text },
        build: { dockerfile: "Dockerfile", args: { A: text } },
        features: { "r.example/f/a": { a: text } },
        mounts: [`type=volume,target=${text}`, `type=bind,source=${text},target=/a`],
        runArgs: ["-e", `A=${text}`, "-p", text],
        forwardPorts: [text],
        postCreateCommand: { a: text, b: [text], c: `sudo apt install ${text}` },
      }),
      { minLength: 1, maxLength: 3 },
    )
  );
  using it = devcontainer({}, { ".devcontainer/Dockerfile": "FROM a" }, { TOKEN: "hunter2" });
  await it.withImage();
  await forAll(
    fc.asyncProperty(documents, async (entries) => {
      it.write({ [FILE]: JSON.stringify({ image: "a", ...Object.fromEntries(entries) }) });
      const config = await it.config().catch((error) =>
        assert.ok(error instanceof UsageError, error)
      );
      const text = JSON.stringify(config ?? {});
      assert.doesNotMatch(text, /hunter2/);
      if (
        config &&
        [...Object.values(valuesOf(config)), ...Object.values(config.image.args ?? {})].includes(
          "${TOKEN}",
        )
      ) {
        assert.match((await it.pending()).join("\n"), /pass your variable TOKEN/);
      }
    }),
    100,
  );
});

Deno.test("only an install that names no file is run as root, and that is asked for", async () => {
  const rows = [
    [
      "sudo apt update -y && sudo apt install -y jq && make",
      "apt update -y && apt install -y jq",
      "make",
    ],
    [["sudo", "-E", "dnf", "install", "-y", "zsh"], "dnf install -y zsh", undefined],
    ...[
      "sudo apt-get install ./a.deb",
      "sudo apt-get -o Dir=x install a",
      "sudo apt-get install $(cat list)",
      "sudo apt-get update; make",
      "sudo apt-get update\nmake",
      "sudo ./setup.sh",
      "make && sudo apt-get update",
    ].map((text) => [text, undefined, text]),
  ];
  for (const [postCreateCommand, root, up] of rows) {
    using it = devcontainer({ postCreateCommand });
    const { commands } = await it.config();
    assert.deepEqual([commands.root, commands.up], [root, up]);
    assert.deepEqual(
      await it.pending(),
      root ? [`run "${root}" as root in each new container`] : [],
    );
  }
});

Deno.test("a local feature is approved by its content, and may hold no link", async () => {
  using it = devcontainer({ features: { "./mine": {} } }, {
    ".devcontainer/mine/devcontainer-feature.json": "{}",
    ".devcontainer/mine/install.sh": "true",
  });
  const plan = async () => await planBuild(await it.resolved());
  const before = await plan();
  assert.match(before.requests[0], /^build an image, .* from debian:12, with the features .*mine/);
  it.write({ ".devcontainer/mine/install.sh": "false" });
  const after = await plan();
  assert.notEqual(after.requests[1], before.requests[1]);
  assert.notEqual(after.hash, before.hash);
  Deno.symlinkSync(`${it.host.home}/.profile`, `${it.root}/.devcontainer/mine/link`);
  await assert.rejects(plan(), /link is not a regular file/);
});

Deno.test("an account's home is no way to a place that root or an agent CLI relies on", async () => {
  using it = configured({
    "sandbox.toml": 'image = "debian:12"\naccount = { name = "a", home = "/usr" }',
    "src/a": "",
  });
  assert.match((await it.problems()).join(), /must be a folder directly in \/home/);
  it.write({
    "sandbox.toml": 'image = "debian:12"\naccount.name = "a"\nmounts = ["src:/home/a/.claude"]',
  });
  assert.deepEqual(await it.pending(), [
    "run as the image's account a",
    "put src at /home/a/.claude, where root or a tool may run it",
  ]);
});

Deno.test("a volume is judged by where a link leads it", async () => {
  using it = devcontainer({ mounts: ["target=${containerWorkspaceFolder}/deps"] });
  await it.approve();
  assert.deepEqual(await it.pending(), []);
  Deno.symlinkSync("/usr/bin", `${it.root}/deps`);
  assert.deepEqual(await it.pending(), [
    "put a volume at /usr/bin, where a link leads /workspaces/project/deps",
  ]);
});

/** With a stand-in for Compose, which notes its variables. The real one is in test/e2e/. */
function composed(yaml, files = {}, services = { app: { image: "debian:12" } }) {
  const it = devcontainer('{"dockerComposeFile": "compose.yml", "service": "app"}', {
    ".devcontainer/compose.yml": yaml,
    "../home/.docker/cli-plugins/docker-compose": `#!/bin/sh\nexport -p >>"$0.log"\necho '${
      JSON.stringify({ services })
    }'\n`,
    ...files,
  }, { TOKEN: "hunter2", OTHER: "hunter2" });
  return { ...it, log: () => readText(`${it.host.home}/.docker/cli-plugins/docker-compose.log`) };
}

Deno.test("a Compose service gets no more than a service of ours can have", async () => {
  const bind = { type: "bind", source: "/etc", target: "/host" };
  const services = {
    app: { image: "debian:12", command: ["npm", "start"], network_mode: "host", entrypoint: null },
    db: { image: "db", privileged: true, volumes: [bind], environment: { TOKEN: null }, ports: [] },
    built: { build: { context: "/" } },
  };
  using it = composed("a: 1", {}, services);
  assert.deepEqual(await it.pending(), [
    "have the name app lead to the sandbox itself",
    "run the image db beside the sandbox, as the service db",
    "pass your variable TOKEN to the service db as TOKEN",
  ]);
  assert.deepEqual((await it.leftOut()).sort(), [
    "network_mode of the service app",
    "ports of the service db",
    "privileged of the service db",
    "the command of the service app",
    "the mount at /host of the service db",
    "the service built",
  ]);
});

Deno.test("Compose sees no value of this machine's, and is run once for one text", async () => {
  using it = composed("a: ${TOKEN}");
  assert.equal((await it.config()).image.reference, "debian:12");
  const log = it.log();
  assert.match(log, /TOKEN=/);
  assert.doesNotMatch(log, /hunter2|OTHER|PATH/);
  await it.config();
  assert.equal(it.log(), log);
});

Deno.test("Compose is not run on what could name a file until that is approved", async () => {
  const rows = [
    ...["env_file: a", "include: [a]", "extends: {file: a}", "label_file: a"].map((it) => [it]),
    ...[
      '"env\\x5ffile": a',
      '"env\\u005ffile": a',
      '"env_\\\n  file": a',
      "!!binary ZW52X2ZpbGU=: a",
    ].map((it) => [it]),
    [
      new Uint8Array(
        new Uint16Array([..."\ufeffenv_file: a"].map((it) => it.charCodeAt(0))).buffer,
      ),
    ],
    ["a: 1", { ".devcontainer/.env": "A=1" }],
  ];
  for (const [yaml, files] of rows) {
    using it = composed(yaml, files);
    assert.match((await it.pending()).join("\n"), /^let Docker Compose read /);
    assert.ok((await it.sources()).isPartial);
    assert.equal(it.log(), undefined);
    await it.approve();
    assert.equal((await it.config()).image.reference, "debian:12");
  }
});

Deno.test("an edit to a file that an approved one includes asks again", async () => {
  using it = composed("include: [../more.yml]", {
    "more.yml": "include: [last.yml]",
    "last.yml": "",
  });
  await it.approve();
  await it.config();
  const log = it.log();
  it.write({ "last.yml": "services: { app: { env_file: ../home/.profile } }" });
  assert.match((await it.pending()).join("\n"), /^let Docker Compose read /);
  assert.equal(it.log(), log);
});
