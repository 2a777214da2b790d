import assert from "node:assert/strict";
import { BUSYBOX, DEBIAN, importDebian, publishBusybox } from "../lab/images.ts";
import { asRoot, eventually, LAN, project, trusted } from "../lab/mod.ts";
import { slowOn, testOn } from "../lab/setups.ts";

testOn(
  slowOn("docker-root"),
  "an outrig project builds its containers, exactly when they change",
  async () => {
    await publishBusybox();
    await using box = await project({
      ".agents/outrig/config.toml": `default-container = "coding"
      workspace = { container-path = "/code", mounts = [{ host-path = "../docs", container-path = "/docs" }] }
      [containers.coding]
      dockerfile = "image/Dockerfile"
      context = "image"
      build-args = { PLAIN = "a b", SECRET = "\${BUILD_KEY}" }
      security = { capability-profile = "drop-all", cap-add = ["CAP_NET_BIND_SERVICE"] }`,
      "../config/outrig/config.toml": `[containers.scratch]\nimage-name = "${BUSYBOX}"`,
      "image/Dockerfile":
        `FROM ${BUSYBOX}\nARG PLAIN\nARG SECRET\nCOPY note /\nRUN echo "$PLAIN \${#SECRET}" >/args`,
      "image/note": "first\n",
      "image/unused": "",
      "../docs/a": "",
    });
    box.env.BUILD_KEY = "made-up";
    const results = async (flags) =>
      (await box.json(`build${flags}`)).images.map((it) => `${it.container} ${it.result}`);
    await box.fails("build", 1, /not approved.*build an image/s);
    await box.ok("trust --yes");
    assert.deepEqual(await results(" --all"), ["coding built", "scratch present"]);
    const script =
      "pwd; cat /args /note; touch ~/a; touch /docs/b 2>/dev/null || echo read-only; grep CapBnd /proc/self/status; httpd -p 80";
    assert.equal(
      await box.inside(script),
      "/code\na b 7\nfirst\nread-only\nCapBnd:\t0000000000000400",
    );

    box.write({ "image/unused": "changed" });
    assert.deepEqual(await results(""), ["coding up to date"]);
    box.write({ "image/note": "second\n" });
    await box.fails("up", 1, /image: it, or what goes into it, has changed/);
    await box.fails("up --rebuild", 1, /not approved.*give the build the files/s);
    assert.equal(
      await box.inside("cat /note"),
      "first",
      "the old container stays until the new image is there",
    );
    await box.ok("trust --yes");
    assert.equal(await box.ok("run --rebuild cat /note"), "second");
    const { stderr } = await box.sandbox("-v build --no-cache");
    assert.match(stderr, /--build-arg=SECRET .*--no-cache/);
    assert.doesNotMatch(stderr, /made-up/);

    await box.fails("run --container scratch true", 125, /container: coding -> scratch/);
    assert.equal(
      await box.ok([
        "run",
        "--container",
        "scratch",
        "--rebuild",
        "sh",
        "-c",
        "cat /note 2>/dev/null || echo none",
      ]),
      "none",
    );
  },
);

testOn(
  slowOn("podman-root"),
  "an Alcatrazer project gets its recipe, its variables and its name on commits",
  async () => {
    await using box = await trusted({
      "coding-environment.toml": `schema_version = 1
      os.packages = ["lab-hello"]
      languages.node = { version = "22.12.0", manager = "npm" }
      startup.commands = ["node --version >/tmp/started"]`,
      ".alcatrazer/config.toml":
        'schema_version = 2\npromotion = { name = "Promoted Name", email = "promoted@example.org" }',
      ".env": "# keys\nAPI_KEY='made up'\n",
      "../config/sandbox/config.toml": `os.base = "${DEBIAN}"`,
    });
    await importDebian(box);
    const script =
      `lab-hello; claude; cat /tmp/started; npm --version; echo "$API_KEY"; ls -A; touch /opt/mise/installs/new
    echo >new; git add new; git commit -qm new`;
    assert.equal(
      await box.inside(script),
      "hello from apt\nclaude from npm\nv22.12.0\n10.9.2\nmade up\n.git\nREADME\ncoding-environment.toml",
    );
    await eventually(
      "the commit has arrived",
      async () =>
        await box.host("git log -1 --format=%an,%ce") === "Promoted Name,promoted@example.org",
    );
    assert.equal((await box.json("build")).images[0].result, "up to date");
    assert.deepEqual((await box.json("status")).user.kind, "phantom");
  },
);

testOn(
  slowOn("podman-rootless"),
  "with no nft on the host, nothing runs until the helper image is built",
  async () => {
    await using box = await project();
    await importDebian(box);
    await box.ok("net helper uninstall");
    await asRoot(
      "mkdir -p $LAB_DIR/sbin; cp -a /usr/sbin/. $LAB_DIR/sbin; rm $LAB_DIR/sbin/nft; mount --bind $LAB_DIR/sbin /usr/sbin",
    );
    try {
      await box.fails("run touch ran", 125, /nft is not installed.*net helper install/s);
      assert.equal((await box.sandbox("doctor")).code, 1);
      await box.ok(["net", "helper", "install", "--base", DEBIAN]);
      assert.equal((await box.json("net helper status")).method, "helper");
      assert.deepEqual(await box.reach(["www.test", LAN.router]), {
        "www.test": "internet",
        [LAN.router]: "refused",
      });
      await box.fails("net helper uninstall", 1, /still uses the helper image/);
      await box.ok("down");
      await box.ok("net helper uninstall");
      assert.equal((await box.json("net helper status")).installed, false);
    } finally {
      await asRoot("umount -l /usr/sbin");
    }
  },
);
