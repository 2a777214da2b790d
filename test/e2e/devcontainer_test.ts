/** devcontainer.json on real engines, beside the reference CLI, and with the real Compose. */

import assert from "node:assert/strict";
import { publishBusybox } from "../lab/images.ts";
import { ENGINE, FIXTURES, LAB, project, UID } from "../lab/mod.ts";
import { slowOn, testOn } from "../lab/setups.ts";

const TOOLS = `${FIXTURES}/devcontainer-0.89.0/bin`;
const USUAL_PATH = `${LAB}/bin:/usr/local/bin:/usr/bin:/usr/sbin`;
const env = { PATH: `${USUAL_PATH}:${FIXTURES}/node/bin:${TOOLS}`, FROM_HOST: "made up" };
const FILE = ".devcontainer/devcontainer.json";

/** Root stays root inside, and so never gets an account of the image. */
const testAsUser = (...args) => testOn(...args, { canRun: UID !== 0 });

const note = (word) => `echo ${word} >>/tmp/order`;

const LABEL = [{
  remoteUser: "dev",
  containerEnv: { BOTH: "label", FROM_LABEL: "label" },
  postCreateCommand: note("label"),
}];

/** The label is the base's, since the reference CLI drops a Dockerfile's own when it adds features. */
const BUSYBOX = "registry.test/busybox:dev";
const publishBase = () =>
  publishBusybox("dev", {
    Entrypoint: [],
    Healthcheck: undefined,
    Labels: { "devcontainer.metadata": JSON.stringify(LABEL) },
  });

const SAMPLE = {
  ".devcontainer/Dockerfile": `FROM ${BUSYBOX}
RUN echo dev:x:1000:1000::/home/dev:/bin/sh >>/etc/passwd && \\
  printf 'root:x:0:\\ndev:x:1000:\\ntools:x:998:dev\\n' >/etc/group && \\
  mkdir -p /home/dev /cache && echo mine >/home/dev/.own && echo image >/cache/file && \\
  echo 'export FROM_PROFILE=profile PATH=/first:$PATH' >/home/dev/.profile && \\
  chown -R 1000:1000 /home/dev
ARG WORD
ENV FROM_IMAGE=$WORD
`,
  ".devcontainer/greet/devcontainer-feature.json": JSON.stringify({
    id: "greet",
    version: "1.0.0",
    options: { word: { type: "string", default: "default" } },
    containerEnv: { FROM_FEATURE: "feature" },
    postCreateCommand: note("feature"),
  }),
  ".devcontainer/greet/install.sh": '#!/bin/sh\necho "$WORD $_REMOTE_USER" >/greeting\n',
  "web/README": "",
  [FILE]: JSON.stringify({
    build: { dockerfile: "Dockerfile", args: { WORD: "image" } },
    features: { "./greet": { word: "hello" } },
    remoteUser: "dev",
    workspaceFolder: "/workspaces/${localWorkspaceFolderBasename}/web",
    containerEnv: { BOTH: "file", PASSED: "${localEnv:FROM_HOST}" },
    remoteEnv: {
      REMOTE: "${containerEnv:FROM_IMAGE} ${localEnv:UNSET:else} ${containerWorkspaceFolder}",
    },
    mounts: ["source=cache-${devcontainerId},target=/cache,type=volume"],
    initializeCommand: "touch initialized",
    onCreateCommand: note("create:$PWD:$BOTH:$FROM_PROFILE"),
    updateContentCommand: ["sh", "-c", note("update")],
    postCreateCommand: { one: note("post"), two: ["sh", "-c", note("post")] },
    postStartCommand: note("start"),
    postAttachCommand: note("attach"),
  }),
};

const REPORT = `until grep -q attach /tmp/order; do sleep 0.1; done
id -un; id -u; id -G; echo $HOME; pwd; stat -c %U ~/.own; cat /greeting /cache/file
for name in BOTH FROM_LABEL FROM_IMAGE FROM_FEATURE FROM_PROFILE PASSED REMOTE; do env | grep ^$name=; done
echo $PATH | grep -o /first:/bin
cat /tmp/order`;

testAsUser(
  slowOn("docker-member"),
  "a devcontainer.json gives what the reference CLI gives",
  async (t) => {
    await publishBase();
    await using box = await project(SAMPLE);
    let ours;

    await t.step("nothing is built unasked, nor without the CLI", async () => {
      await box.fails(
        "up --from devcontainer",
        1,
        /build an image[^]*sandbox trust --from devcontainer/,
        { env },
      );
      assert.equal(await box.engine("images", "--quiet", BUSYBOX), "");
      await box.fails(
        "trust --from devcontainer --yes",
        1,
        /npm install --global @devcontainers\/cli/,
      );
    });

    await t.step("the sandbox remembers the flag, and nothing runs on the host", async () => {
      await box.ok("trust --from devcontainer --yes", { env });
      const { code, stderr } = await box.sandbox("up --from devcontainer", { env });
      assert.equal(code, 0, stderr);
      assert.match(stderr, /left out initializeCommand/);
      ours = await box.inside(REPORT, { env });
      assert.match(ours, new RegExp(`^dev\n${UID}\n`));
      assert.match(ours, /\nupdate\nlabel\nfeature\npost\npost\nstart\nattach$/);
      assert.equal(await box.host("git status --porcelain"), "");
      const writing = ["echo kept >/cache/file", `echo >>../${FILE}`];
      assert.deepEqual(await box.succeeding(writing, { env }), writing.slice(0, 1));
    });

    // By itself the CLI takes crun for podman, which the lab's cgroups do not suit.
    if (ENGINE === "docker") {
      await t.step("the reference CLI agrees", async () => {
        const up = await box.host("devcontainer up --no-lockfile", { env });
        const { containerId } = JSON.parse(up);
        try {
          assert.ok(box.has("initialized"));
          const theirs = await box.exec(["devcontainer", "exec", "sh", "-ec", REPORT], { env });
          assert.equal(ours, theirs.stdout, theirs.stderr);
        } finally {
          await box.engine("kill", containerId);
        }
      });
    }

    await t.step("an import changes nothing, and a volume lasts until down", async () => {
      await box.ok("config import --from devcontainer", { env });
      assert.deepEqual((await box.json("up --from sandbox --dry-run", { env })).changes, []);
      await box.ok("up --from sandbox --rebuild", { env });
      assert.equal(await box.inside("cat /cache/file", { env }), "kept");
      const { volumes, flags } = box.record();
      assert.equal(flags.from, undefined);
      await box.ok("down");
      assert.ok(!(await box.engine("volume", "ls", "--quiet")).includes(volumes["/cache"]));
    });
  },
);

testAsUser(["podman-rootless"], "sudo works in set-up, and gives the agent nothing", async () => {
  await publishBase();
  const file = (script) =>
    JSON.stringify({
      build: { dockerfile: "Dockerfile" },
      mounts: ["target=${containerWorkspaceFolder}/deps"],
      postCreateCommand: "sudo apt-get install -y jq && sudo chown -R dev:dev deps",
      postStartCommand: script,
    });
  await using box = await project({
    ".devcontainer/apt-get": '#!/bin/sh\necho "$(id -u) $*" >/etc/installed\n',
    ".devcontainer/Dockerfile": `FROM ${BUSYBOX}
COPY apt-get /bin/
RUN echo dev:x:1000:1000::/home/dev:/bin/sh >>/etc/passwd && ln -s false /bin/sudo && \\
  printf 'root:x:0:dev\\ntools:x:998:dev\\n' >/etc/group
USER dev\n`,
    [FILE]: file("sudo touch /etc/more"),
  });
  await box.ok("trust --from devcontainer --yes");
  await box.fails("up --from devcontainer", 1, /set-up has no root[^]*commands\.root/);
  box.write({ [FILE]: file("true") });
  assert.equal(
    await box.inside("cat /etc/installed; id -un; id -G"),
    `0 install -y jq\ndev\n${UID} 998`,
  );
  const attempts = ["touch deps/a", "touch /etc/more", "/tmp/.set-up/sudo touch /etc/more"];
  assert.deepEqual(await box.succeeding(attempts), ["touch deps/a"]);
  assert.ok(box.has("deps") && !box.has("deps/a"));
});

const COMPOSE = `
services:
  app:
    image: ${BUSYBOX}
    command: sleep infinity
    privileged: true
    volumes: ["../..:/workspaces:cached", "/var/run/docker.sock:/var/run/docker.sock"]
    environment: { PASSED: "\${FROM_HOST}", PRICE: "$$5", MODE: "\${MODE:-dev}" }
    depends_on: [api]
    links: ["web:linked"]
  api:
    image: ${BUSYBOX}
    command: sh -ec "nc site 8080 -e true; nc app 8080 -e true; exec httpd -f -p 8081"
    healthcheck: { test: "nc localhost 8081 -e true" }
    depends_on:
      web: { condition: service_healthy }
      migrate: { condition: service_completed_successfully }
  migrate: { image: "${BUSYBOX}", command: "true" }
  web:
    image: ${BUSYBOX}
    container_name: Site
    networks: { default: { aliases: [www, www.example.org] } }
    command: httpd -f -p 8080 -h /data
    environment: { dotted.name: a }
    volumes: ["data:/data"]
    healthcheck: { test: "nc localhost 8080 -e true" }
  unused: { image: unused }
volumes: { data: {} }
`;

testOn(
  ["podman-root"],
  "Compose's files are read by Compose, within what is approved",
  async () => {
    const settings = {
      service: "app",
      runServices: [],
      forwardPorts: ["web:8080"],
      workspaceFolder: "/workspaces/${localWorkspaceFolderBasename}",
    };
    await using box = await project({
      [FILE]: JSON.stringify({ dockerComposeFile: "compose.yml", ...settings }),
      ".devcontainer/compose.yml": COMPOSE,
      ".devcontainer/more.yml": "services: { app: { env_file: ../../outside.env } }",
      "../outside.env": "OUTSIDE=made up\n",
    });
    const show = async () => (await box.json("config show --from devcontainer", { env })).config;
    await box.fails("config check --from devcontainer", 2, /needs Docker Compose 2 or later/);
    await box.fails("config import", 2, /add --from devcontainer/);
    assert.match((await box.sandbox("init --yes --dry-run")).stderr, /init --from devcontainer/);
    const { workspace, envs, services, mounts, network, docker } = await show();
    assert.deepEqual(network.aliases, ["app", "site", "www", "linked"]);
    assert.deepEqual([workspace.path, mounts, docker], ["/workspaces/project", undefined, true]);
    assert.deepEqual(
      [envs.PASSED.value, envs.PRICE.value, envs.MODE.value],
      ["${FROM_HOST}", "$5", "dev"],
    );
    assert.deepEqual(Object.keys(services), ["web", "api"]);
    assert.deepEqual(services.web, {
      image: BUSYBOX,
      command: ["httpd", "-f", "-p", "8080", "-h", "/data"],
      envs: { "dotted.name": "a" },
      volume: ["/data"],
      ready: "nc localhost 8080 -e true",
    });

    box.write({
      [FILE]: JSON.stringify({ dockerComposeFile: ["compose.yml", "more.yml"], ...settings }),
    });
    assert.equal((await show()).envs, undefined);
    await box.fails("up --from devcontainer", 1, /let Docker Compose read any file/, { env });
    await publishBase();
    await box.ok("trust --from devcontainer --yes", { env });
    const script =
      "for to in web www linked; do nc $to 8080 -e true; done; echo $OUTSIDE $PASSED $PWD";
    const run = ["run", "--from=devcontainer", "--no-docker"];
    const ran = await box.sandbox([...run, "sh", "-ec", script], { env });
    assert.equal(ran.stdout, "made up made up /workspaces/project", ran.stderr);
    assert.match(ran.stderr, /left out the service migrate: it runs only once/);
    assert.match(ran.stderr, /left out the name www\.example\.org of the service web/);
    // The lab's host has a server of its own there.
    assert.match(ran.stderr, /warning: cannot publish 127.0.0.1:8080.*port add 18080:8080/);

    box.write({ ".env": "KEY=made up\n" });
    await box.ok("init --yes --snapshot --from devcontainer", { env });
    const own = (await box.json("config show --from sandbox")).config;
    assert.deepEqual([own.workspace.mode, own.services], ["snapshot", services]);
    assert.equal(own.workspace.exclude, undefined);
  },
);
