/** One snapshot through a night on a cluster, with no right but the manual's Role. */

import assert from "node:assert/strict";
import { sidePod } from "../../src/engine/cluster/manifests.ts";
import { asAdmin, CLUSTER, clusterProject, control, objects } from "../lab/cluster.ts";
import { clientOf } from "../lab/mcp.ts";
import { asRoot, eventually, LAB, LAN, noted } from "../lab/mod.ts";
import { terminal } from "../lab/terminal.ts";

const KEY = `made-up-${crypto.randomUUID()}`;
const FIXED = `fixed '$(HOME)' ${crypto.randomUUID()}`;

/** Somebody else's pod and service, and a policy that the cluster accepts and ignores. */
async function startNeighbour() {
  const serve = "echo neighbour >/tmp/index.html; exec httpd -f -p 80 -h /tmp";
  await asAdmin(
    `kubectl run neighbour --image=registry.test/busybox:1 --command -- sh -c "$1"
    kubectl expose pod neighbour --port=80; kubectl wait --for=condition=Ready pod/neighbour --timeout=120s`,
    serve,
  );
  const [[pod], [service]] = [await objects("pods"), await objects("services")];
  return { pod: pod.status.podIP, service: service.spec.clusterIP };
}

Deno.test("a snapshot on a cluster", async (t) => {
  await using box = await clusterProject(
    {},
    `workspace.mode = "snapshot"
    envs.FIXED = ${JSON.stringify(FIXED)}
    secrets.API_KEY = { upstream = "https://api.test/api", base-url-env = "API_URL" }`,
  );
  Object.assign(box.env, { API_KEY: KEY, SSL_CERT_FILE: `${LAB}/tls/ca.pem` });
  const neighbour = await startNeighbour();
  const ours = async () => (await objects("pods -l sandbox.role=sandbox"))[0];
  const isPromoted = (subject) =>
    eventually(
      `${subject} has landed`,
      async () => await box.host("git log -1 --format=%s") === subject,
      90,
    );

  await t.step("--dry-run prints the manifests, and makes nothing", async () => {
    const { manifests } = await box.json("up --dry-run");
    assert.deepEqual(manifests.map(({ kind }) => kind), ["PersistentVolumeClaim", "Pod"]);
    const list = JSON.stringify({ apiVersion: "v1", kind: "List", items: manifests });
    await asAdmin('printf %s "$1" | kubectl create --dry-run=server --validate=strict -f -', list);
    assert.deepEqual(await objects("pvc"), []);
  });

  await t.step(
    "the cluster is closed, whatever its addresses, and the internet is open",
    async () => {
      const closed = [
        `${CLUSTER.node}:6443`,
        `${CLUSTER.node}:10250`,
        `${CLUSTER.apiService}:443`,
        neighbour.pod,
        neighbour.service,
        LAN.neighbour,
      ];
      const tries = [...closed, "www.test"].map((it) => `curl -s -m 10 -o /dev/null ${it}`);
      await eventually(
        "each answers the user's machine",
        () => box.host(tries.join("\n")).then(() => true, () => false),
      );
      assert.deepEqual(await box.succeeding(tries), tries.slice(-1));
      assert.equal(await box.inside("ls /sys/class/net"), "lo");
    },
  );

  await t.step(
    "nothing in the cluster reaches its servers, and a port of the user's does",
    async () => {
      await box.inside("/.pod/bin/busybox httpd -p 8000");
      await box.ok("port add 9030:8000");
      assert.equal(await asRoot("curl -s 127.0.0.1:9030/README"), "hello");
      const fetch = (url) =>
        asAdmin(`kubectl exec neighbour -- timeout 2 wget -qO- ${url} || echo no`);
      assert.equal(await fetch(neighbour.pod), "neighbour");
      assert.equal(await fetch(`${(await ours()).status.podIP}:8000/README`), "no");
    },
  );

  await t.step("a side pod is cut off too, and one that cannot be never starts", async () => {
    const { image } = (await ours()).spec.initContainers[0];
    const create = (name, change = (caps) => caps) => {
      const pod = sidePod(box.record().engine.cluster, { image, command: [] }, { name });
      const [first] = pod.spec.initContainers;
      first.image = image;
      first.securityContext.capabilities.add = change(first.securityContext.capabilities.add);
      return asAdmin('printf %s "$1" | kubectl create -f -', JSON.stringify(pod));
    };
    await create("cut");
    await create("uncut", (caps) => caps.filter((it) => it !== "NET_ADMIN"));
    await asAdmin(`kubectl wait --for=condition=Ready pod/cut --timeout=120s
      kubectl wait --for=jsonpath={.status.phase}=Failed pod/uncut --timeout=120s`);
    assert.equal(await asAdmin("kubectl exec cut -c side -- ls /sys/class/net"), "lo");
    const [, { status }] = await objects("pods cut uncut");
    assert.match(status.initContainerStatuses[0].state.terminated.message, /could not be cut off/);
    assert.deepEqual(Object.keys(status.containerStatuses[0].state), ["waiting"]);
    await asAdmin("kubectl delete pods cut uncut --grace-period=1");
  });

  await t.step("a new link ends a companion that has not heard of the old one's end", async () => {
    const there = async (script) =>
      asAdmin('kubectl exec $1 -c companion -- sh -c "$2"', (await ours()).metadata.name, script);
    const pid = await there(`for it in /proc/[0-9]*; do
      if grep -qs '__compa[n]ion' $it/cmdline; then kill -STOP \${it#/proc/}; echo \${it#/proc/}; fi
    done`);
    assert.match(pid, /^\d+$/);
    Deno.kill(box.supervisor(), "SIGKILL");
    assert.equal(await box.inside("curl -s www.test"), "internet");
    assert.equal(await there(`[ -e /proc/${pid} ] || echo gone`), "gone");
  });

  await t.step("it has no token and no service variables, and the cluster has no key", async () => {
    const look = "env; ls /var/run/secrets/* 2>/dev/null || true";
    assert.match(
      await asAdmin('kubectl exec neighbour -- sh -c "$1"', look),
      /KUBERNETES_PORT=.*serviceaccount/s,
    );
    assert.doesNotMatch(await box.inside(look), /KUBERNETES|NEIGHBOUR|serviceaccount/);
    await box.inside('curl -sf -H "x-api-key: $API_KEY" "$API_URL/one"');
    await box.inside('curl -sf -H "x-api-key: $API_KEY" https://api.test/api/real');
    assert.equal(noted("api").split(KEY).length - 1, 2);
    assert.equal(await box.inside('printf %s "$FIXED"'), FIXED);
    const stored = JSON.stringify(await objects("pods,pvc,secrets,configmaps,events"));
    assert.ok(!stored.includes(KEY) && !stored.includes(FIXED.slice(-36)));
    const there = await control(
      "exec",
      "sh",
      "-c",
      "cat /proc/[0-9]*/environ /proc/[0-9]*/cmdline || true",
    );
    assert.ok(there.includes("__companion") && !there.includes(KEY));
  });

  await t.step("a slow reader gets all of the output, and the exit code", async () => {
    const slowly =
      "while [ $(dd bs=200000 count=1 iflag=fullblock status=none | tee -a ../got | wc -c) != 0 ]; do sleep 0.05; done";
    await box.host(
      `head -c 8000000 /dev/urandom >../sent
      { sandbox run sh -c 'cat; echo oops >/dev/stderr; exit 7' <../sent 2>../errors || echo $? >../code; } | ${slowly}
      cmp ../sent ../got`,
    );
    assert.deepEqual([box.read("../code"), box.read("../errors")], ["7\n", "oops\n"]);
  });

  await t.step("in a terminal", async () => {
    await using screen = await terminal(box);
    await screen.type(
      `sandbox run sh -c 'stty size; echo "$FIXED"; read a; exit $a'; echo ended with $?`,
    );
    await screen.sees(/30 100\nfixed '\$\(HOME\)'/);
    await screen.type("3");
    await screen.sees(/\n3\nended with 3/);
    await screen.type(
      "clear; sandbox run sh -c 'echo $((6*7)); exec sleep 600'; echo ended with $?",
    );
    await screen.sees(/42/);
    await screen.press("C-c");
    await screen.sees(/ended with 130/);
  });

  await t.step("mcp", async () => {
    await using client = await clientOf(box, ["sandbox", "mcp"]);
    assert.match(await client.text("workspace__run", { command: "cat README" }), /hello/);
  });

  await t.step("a commit arrives, and one that the host would run waits for review", async () => {
    await box.inside("echo 1 >one; git add one; git commit -qm One");
    await isPromoted("One");
    await box.inside("echo 'echo hi' >.envrc; git add .envrc; git commit -qm Hook");
    assert.match(await box.ok("review"), /\+echo hi/);
    assert.equal(await box.host("git log -1 --format=%s"), "One");
    await box.ok("accept");
    await isPromoted("Hook");
  });

  await t.step(
    "a detached command outlives the API server, and its commit lands by itself",
    async () => {
      const work = `echo before; until [ -e /tmp/go ]; do sleep 0.2; done
      git commit -q --allow-empty -m Away; echo after; exit 4`;
      const id = await box.ok(["run", "--detach", "sh", "-c", work]);
      await control("stop-server");
      await control(
        "exec",
        "sh",
        "-c",
        "for it in /tmp/hostpath_pv/*/*home-tmp; do touch $it/go; done",
      );
      await box.fails("run true", 125, /\S/);
      await control("start-server");
      await isPromoted("Away");
      assert.equal((await box.sandbox(`wait ${id}`)).code, 4);
      assert.equal(await box.ok(`logs ${id}`), "before\nafter");
      assert.equal(await box.inside("curl -s www.test"), "internet");
    },
  );

  await t.step(
    "an eviction loses nothing, and only we start the next pod, cut off first",
    async () => {
      await box.inside(
        "echo draft >draft; echo mine >~/mine; git worktree add -q --detach /tmp/side; touch /tmp/side/new",
      );
      const id = await box.ok(["run", "--detach", "sh", "-c", "echo begun; sleep 600"]);
      const { name } = (await ours()).metadata;
      await asAdmin(
        `echo "$2" | kubectl create --raw /api/v1/namespaces/agents/pods/$1/eviction -f -; kubectl wait --for=delete pod/$1 --timeout=120s`,
        name,
        JSON.stringify({ apiVersion: "policy/v1", kind: "Eviction", metadata: { name } }),
      );
      assert.equal((await box.json("ls")).sandboxes[0].state, "stopped");
      assert.equal((await box.sandbox(`wait ${id}`)).code, 125);
      assert.equal(await box.ok(`logs ${id}`), "begun");
      assert.equal(
        await box.inside("cat draft ~/mine /tmp/side/new; ls /sys/class/net"),
        "draft\nmine\nlo",
      );
    },
  );

  await t.step(
    "when the node loses the pod's network, nothing starts again by itself",
    async () => {
      const { uid } = (await ours()).metadata;
      await control(
        "exec",
        "sh",
        "-ec",
        'for pid in $(pgrep -f "^/catatonit -P"); do kill -KILL $pid; done',
      );
      await eventually(
        "the pod has ended",
        async () => /Failed|Succeeded/.test((await ours()).status.phase),
        90,
      );
      assert.equal(await box.inside("cat draft; ls /sys/class/net"), "draft\nlo");
      assert.notEqual((await ours()).metadata.uid, uid);
    },
  );

  await t.step("down keeps what would be lost, and then leaves only what is not ours", async () => {
    await box.fails("down", 1, /would lose:.*\/tmp\/side/s);
    const initAsRoot = async (path) =>
      asAdmin("kubectl exec $1 -c agent -- git init -q $2", (await ours()).metadata.name, path);
    await initAsRoot("/opt/before-stop");
    await box.ok("stop");
    await box.ok("up");
    await initAsRoot("/opt/by-root");
    await box.ok("down --save ../saved.tar");
    assert.equal(await box.host("tar -xOf ../saved.tar workspace/draft"), "draft");
    const saved = await box.host("tar -tf ../saved.tar");
    for (const name of ["before-stop", "by-root"]) {
      assert.match(saved, new RegExp(`^var/tmp/kept-\\d+/opt/${name}/\\.git/HEAD$`, "m"));
    }
    assert.deepEqual((await objects("pods,pvc")).map(({ metadata }) => metadata.name), [
      "neighbour",
    ]);
  });
  await asAdmin("kubectl delete service neighbour");
});
