/** What works in the user's shell works inside. Each is done bare too. */

import assert from "node:assert/strict";
import { BUSYBOX, publishBusybox } from "../lab/images.ts";
import {
  asRoot,
  ENGINE,
  INTERNET,
  LAB,
  LAN,
  LOOPBACK_PORT,
  project,
  replaced,
  trusted,
} from "../lab/mod.ts";
import { PAIR, ROOTS, slowOn, testOn, testOnlyOn } from "../lab/setups.ts";

const sameOnBoth = async (box, script, options) =>
  assert.equal(await box.inside(script, options), await box.host(script, options));

const until = (undo) => ({ [Symbol.asyncDispose]: () => asRoot(undo) });

testOn(PAIR, "paths, the terminal and the system's settings are the host's", async (t) => {
  using _ = replaced(
    "/etc/hosts",
    `${
      Deno.readTextFileSync("/etc/hosts")
    }${INTERNET.v4} staging.only\n${LAN.neighbour} printer.only\n`,
  );
  await using box = await project({ "entry": "xterm-own|a terminal,\n\tcolors#256, use=xterm," });
  await t.step("the project has one path", async () => {
    await sameOnBoth(box, "pwd -P; git rev-parse --show-toplevel; realpath -m ../lib");
    assert.equal(await box.inside("realpath /workspace"), box.root);
  });
  await t.step("a terminal's own terminfo entry, its name and an editor", async () => {
    await box.host("tic -o ../terminfo entry");
    const env = {
      TERM: "xterm-own",
      TERMINFO: `${box.folder}/terminfo`,
      TERM_PROGRAM: "own",
      EDITOR: "cat -n",
    };
    await sameOnBoth(box, "tput colors; clear; echo $TERM_PROGRAM $EDITOR", { env });
    const windowed = { env: { EDITOR: "code --wait" } };
    assert.doesNotMatch(await box.inside('echo "$EDITOR"', windowed), /code/);
  });
  await t.step("PHP has its extensions", () => sameOnBoth(box, "php -m | grep -x mbstring"));
  await t.step("a name in /etc/hosts resolves, and opens nothing", async () => {
    await sameOnBoth(box, "curl -sS staging.only");
    assert.equal(await box.host("curl -sS printer.only"), "lan");
    assert.deepEqual(await box.reach(["printer.only"]), { "printer.only": "refused" });
  });
  await t.step("sudo and a refused push say what to ask for", async () => {
    await box.fails(
      "run sudo apt install x",
      1,
      /Ask the user to install the package on their machine/,
    );
    await box.fails("run git push http://www.test/git/none.git main", 128, /ask them to push/);
  });
});

testOn(
  [...PAIR, ...slowOn("podman-root")],
  "an opened port of localhost leads to the host's, in every mode",
  async () => {
    await using box = await trusted({
      "sandbox.toml": `network.lan-access = ["localhost:${LOOPBACK_PORT}"]`,
    });
    const [own, other] = [`localhost:${LOOPBACK_PORT}`, "localhost:8081"];
    const reached = async () =>
      Object.values(await box.reach([own, `127.0.0.1:${LOOPBACK_PORT}`, other]));
    for (const mode of ["default", "filter"]) {
      await box.ok(`up --rebuild --network ${mode}`);
      assert.deepEqual(await reached(), ["host", "host", "refused"], mode);
      await box.ok(`net allow ${other}`);
      assert.deepEqual(await reached(), ["host", "host", "host"], mode);
      await box.ok(`net forget ${other} ${own}`);
      assert.deepEqual(await reached(), ["refused", "refused", "refused"], mode);
      await box.ok("down");
    }
    await box.fails("net allow localhost", 2, /localhost:5432/);
  },
);

testOn(
  [ROOTS[1], ...slowOn(ROOTS[0])],
  "a download is not lost behind a VPN that drops ICMP",
  async () => {
    await publishBusybox();
    await using box = await project();
    await box.engine("pull", BUSYBOX);
    await using _ = until(
      "ip link set eth0 mtu 1500; ip -n lan link set eth0 mtu 1500; ip netns exec lan nft delete table inet vpn",
    );
    await asRoot(`ip link set eth0 mtu 1380; ip -n lan link set eth0 mtu 1380
    echo 'table inet vpn { chain out { type filter hook output priority 0; ip protocol icmp drop; }; }' | ip netns exec lan nft -f -`);
    const url = `http://${INTERNET.v4}/zeros?1`;
    await sameOnBoth(box, `curl -sS -m 20 '${url}' | wc -c`);
    const fetching = `wget -qO- ${INTERNET.v4}; timeout 2 wget -qO- '${url}' | wc -c`;
    const run = [...box.record().engine.globalArgs, "run", "--rm", "--no-healthcheck"];
    const plain = await box.engine(...run, "--entrypoint=sh", BUSYBOX, "-c", fetching);
    assert.match(plain, /^internet\d{1,4}$/, "a plain container gets only what is small");
  },
);

testOnlyOn(PAIR, "a team's project can be written, and no other group comes along", async () => {
  using _ = replaced("/etc/group", `${Deno.readTextFileSync("/etc/group")}team:x:5151:tester\n`);
  await using box = await project({ "src/a": "" });
  await box.host("git config --global --add safe.directory '*'");
  await using __ = until(`rm ${LAB}/home/.gitconfig`);
  await asRoot('chown -R 5000:5151 "$1"; chmod -R g+rwX "$1"', box.root);
  const groups = await box.inside("echo more >>src/a; touch src/new; git status -s >&2; id -G");
  assert.deepEqual([box.read("src/a"), box.has("src/new")], ["more\n", true]);
  assert.equal(groups, ENGINE === "docker" ? "4242 5151" : "4242");
});

testOn(
  ["docker-root"],
  "TLS and the settings of languages, as Fedora and Arch lay them out",
  async () => {
    const store = "/etc/pki/ca-trust/extracted/pem";
    await using _ = until(
      "rm -rf /etc/pki /etc/R /etc/java21-openjdk /etc/ssl/certs; mv /etc/ssl/debian /etc/ssl/certs",
    );
    await asRoot(
      `mv /etc/ssl/certs /etc/ssl/debian; mkdir -p ${store}/directory-hash /etc/pki/tls/certs /etc/R /etc/java21-openjdk
    hash=$(openssl x509 -hash -noout -in ${LAB}/tls/ca.pem).0
    cp ${LAB}/tls/ca.pem ${store}/tls-ca-bundle.pem; cp ${LAB}/tls/ca.pem ${store}/directory-hash/$hash
    ln -s ${store}/directory-hash/$hash /etc/pki/tls/certs; ln -s /etc/pki/tls/certs /etc/ssl/certs
    cp ${LAB}/tls/key.pem /etc/pki/tls/certs/server.pem; chmod 644 /etc/pki/tls/certs/server.pem
    printf 'R_LIBS=/x\\nAPI_TOKEN=made-up\\n' >/etc/R/Renviron; echo a=b >/etc/java21-openjdk/net.properties`,
    );
    await using box = await project();
    const script =
      `python3 -c 'import urllib.request as r; print(r.urlopen("https://www.test").read())'
    grep R_LIBS /etc/R/Renviron; cat /etc/java21-openjdk/net.properties`;
    await sameOnBoth(box, script);
    await sameOnBoth(box, script, { env: { NODE_EXTRA_CA_CERTS: `${LAB}/tls/ca.pem` } });
    assert.equal(await box.inside("grep -rls 'made-up\\|PRIVATE KEY' /etc || :"), "");
  },
);
