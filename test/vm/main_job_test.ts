/** With systemd, cgroup v2 and AppArmor, on a machine that is very slow. */

import assert from "node:assert/strict";
import { DOCKER_BASE } from "../../src/provision/docker/image.ts";
import { emptyMirror } from "../lab/docker.ts";
import { publishBusybox } from "../lab/images.ts";
import { LAB, LAN } from "../lab/mod.ts";
import { message, modelApi } from "../lab/model_api.ts";
import { boot, ssh } from "./machine.ts";

const PREPARE = {
  "docker-member": "",
  "docker-rootless":
    // The tool looks for the client in its own folder.
    `mkdir ~/bin; ln -s /usr/bin/docker /usr/share/docker.io/contrib/dockerd-rootless*.sh ~/bin
    PATH=~/bin:$PATH:/usr/sbin dockerd-rootless-setuptool.sh install --force`,
  "podman-rootless": "",
};

function answer({ body }) {
  const canRun = body.tools?.length && !JSON.stringify(body).includes('"tool_result"');
  return message(canRun ? { name: "Bash", input: { command: "env >seen" } } : "Finished.");
}

Deno.test("Debian 13 in a virtual machine", async (t) => {
  await publishBusybox("plain", { Entrypoint: null, Healthcheck: null });
  await emptyMirror();
  await using _ = await boot();
  const machine = await ssh("root", "stat -fc %T /sys/fs/cgroup; aa-enabled; cat /proc/1/comm");
  assert.equal(machine.stdout, "cgroup2fs\nYes\nsystemd\n");

  for (const [user, prepare] of Object.entries(PREPARE)) {
    if (Deno.args.length && !Deno.args.includes(user)) continue;
    const sh = async (script, port) => {
      const path = "export PATH=/opt/clone/dist:/opt/node/bin:$PATH; mkdir -p project; cd project";
      const { code, stdout, stderr } = await ssh(user, `${path}\n${script}`, port);
      // The runner would keep this until the end, an hour later.
      if (code) console.log(stdout.replace(/^pass .*\n/gm, ""), stderr);
      assert.equal(code, 0, `${script}\n${stdout}\n${stderr}`);
      return stdout.trim();
    };
    await t.step(`${user}: the README's first command, within limits`, async () => {
      await sh(`${prepare}
        git init -q; mkdir -p ~/.config/sandbox
        printf 'runtime = "%s"\\n' ${user.split("-")[0]} >~/.config/sandbox/config.toml
        echo 'resources = { memory = "1g", cpus = 1.5 }' >sandbox.toml`);
      assert.match(await sh("/opt/clone/scripts/quickstart run -- git status"), /No commits yet/);
      const { engine } = JSON.parse(await sh("sandbox status --json"));
      assert.equal(engine.startsWith("rootless"), user.endsWith("rootless"));
      const script = `cat /sys/fs/cgroup/memory.max /sys/fs/cgroup/cpu.max
        dd if=/dev/zero of=/dev/null bs=3G count=1 iflag=fullblock 2>/dev/null || echo killed $?
        curl -s www.test; curl -s ${LAN.neighbour} || echo " closed"`;
      assert.equal(
        await sh(`sandbox run sh -c '${script}'`),
        `${2 ** 30}\n150000 100000\nkilled 137\ninternet closed`,
      );
    });
    await t.step(`${user}: claude with a key`, async () => {
      // Its certificate lasts an hour, which is less than the whole test does.
      using api = await modelApi(LAB, answer);
      const output = await sh(
        `echo '${Deno.readTextFileSync(api.env.NODE_EXTRA_CA_CERTS)}' >~/ca.pem
        export NODE_EXTRA_CA_CERTS=~/ca.pem ANTHROPIC_BASE_URL=${api.url} ANTHROPIC_API_KEY=sk-${user}
        sandbox down
        sandbox run claude --allowedTools Bash --permission-mode acceptEdits -p Go
        grep ^ANTHROPIC_API_KEY= seen; sandbox down`,
        new URL(api.url).port,
      );
      assert.equal(output, "Finished.\nANTHROPIC_API_KEY=stand-in-for-ANTHROPIC_API_KEY");
      assert.equal(api.requests.at(-1).headers["x-api-key"], `sk-${user}`);
    });
    await t.step(`${user}: Docker inside`, async () => {
      await sh(`${user.split("-")[0]} import /opt/docker-base.tar ${DOCKER_BASE}`);
      const script = `cat /proc/self/attr/current; wget -qO- www.test
        ! wget -qO- ${LAN.neighbour} 2>&1`;
      // Only a rootful engine can give a container a profile.
      const profile = user === "docker-member" ? "sandbox-docker \\(enforce\\)" : ".*";
      assert.match(
        await sh(`echo '${Deno.readTextFileSync(`${LAB}/tls/ca.pem`)}' >~/lab.pem
          SSL_CERT_FILE=~/lab.pem sandbox run --docker \\
            docker run --quiet --rm www.test/busybox:plain sh -c '${script}'
          sandbox down >&2`),
        new RegExp(`^${profile}\ninternetwget: .*Connection refused$`),
      );
    });
    await t.step(`${user}: selftest`, async () => {
      console.log((await sh("sandbox selftest")).replace(/^pass .*\n/gm, ""));
    });
  }
});
