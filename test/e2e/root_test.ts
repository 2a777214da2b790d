import assert from "node:assert/strict";
import { DEBIAN, importDebian } from "../lab/images.ts";
import { project, trusted } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

testOn(
  ["podman-rootless", "docker-member"],
  "run --root installs what the agent cannot",
  async () => {
    await using box = await trusted({
      "sandbox.toml": `image = "${DEBIAN}"
      envs = { PATH = "/workspace/bin:$PATH", OWN = "agent" }
      commands.enter = "export ENTERED=yes &&"`,
    });
    await importDebian(box);
    await box.inside("mkdir bin; echo 'echo planted' >bin/id; chmod +x bin/id");
    const look = 'echo "$(id -u) $PWD $HOME $OWN $ENTERED"';
    assert.match(await box.inside(look), /^planted .* agent yes$/);
    const asRoot = (script) => box.exec(["sandbox", "run", "--root", "sh", "-c", script]);
    assert.equal((await asRoot(look)).stdout.trim(), "0 / /root");

    const install = "echo 'echo installed' >/usr/bin/tool && chmod 4755 /usr/bin/tool";
    assert.match(await box.inside(`(${install}) 2>&1 || true`), /Permission denied/);
    assert.equal((await asRoot(`${install}; cp /usr/bin/id /id; chmod 4755 /id; exit 7`)).code, 7);
    assert.equal(await box.inside("tool"), "installed");
    assert.notEqual(await box.inside("/id -u"), "0");
    assert.match(await box.inside("sudo true 2>&1 || true"), /sandbox run --root/);
  },
);

testOn(["podman-rootless"], "on the host image, run --root says where to install", async () => {
  await using box = await project();
  await box.fails("run --root true", 125, /Install the package on your machine/);
});
