/** Holds the source to "The files that decide" in docs/architecture.md. */

import assert from "node:assert/strict";
import { containerArguments } from "../src/engine/container.ts";
import { filesIn, read } from "./repository.ts";

const table = /^## The files that decide$[^|]*((?:\|.*\n)+)/m.exec(read("docs/architecture.md"))[1];
const DECIDING = [...table.matchAll(/`([\w/]+)(?:\{([\w,]+)\})?\.ts`/g)].flatMap((
  [, start, names = ""],
) => names.split(",").map((name) => `${start}${name}.ts`));

const SOURCE = ["main.ts", ...filesIn("src"), ...filesIn("lib")];
const codeOf = (path) => read(path).replace(/^\s*(\/\*[^]*?\*\/|\/\/.*)$/gm, "");

Deno.test("the page gives the size of the files that decide", () => {
  const lines = DECIDING.reduce((sum, path) => sum + read(path).split("\n").length - 1, 0);
  const said = /they have about ([\d,]+)/.exec(read("docs/architecture.md"))[1].replace(",", "");
  assert.ok(DECIDING.length > 40 && Math.abs(lines - said) <= 100, `they have ${lines} lines`);
});

const GATEWAY = "src/network/gateway";

/** Each power, the folder where it is looked for, and the only files there that have it. */
const POWERS = [
  [/["`]--(privileged|cap-add|cap-drop|security-opt|device|pid|ipc|userns|mount)\b/, "src", [
    // It reads these in a devcontainer.json, to translate or refuse them.
    "src/config/devcontainer/run_args.ts",
    "src/engine/container.ts",
    // `unshare --mount`
    "src/engine/sidecar.ts",
    // Of a local model.
    "src/agent/plan.ts",
    "src/cli/parse/program.ts",
  ]],
  [/argv\(\s*"(run|create)"|run\(\["(run|create)"/, "src", [
    "src/engine/cluster/pods.ts",
    "src/engine/container_engine.ts",
    "src/engine/services.ts",
    // It asks what would be allowed, and makes nothing.
    "src/selftest/cluster_needs.ts",
  ]],
  [/securityContext:|hostPath:|hostNetwork:/, "src", [
    "src/engine/cluster/manifests.ts",
    "src/engine/cluster/objects.ts",
  ]],
  [/pid: ("host"|`container:)|mayMount: |network: "host"/, "src", [
    "src/engine/locality.ts",
    "src/engine/sidecar.ts",
    "src/lifecycle/plan/remote_engine.ts",
    "src/network/gateway_child.ts",
  ]],
  [/"(NET_ADMIN|NET_RAW|SYS_[A-Z]+|DAC_READ_SEARCH)"/, "src", [
    // These two name them for a config, which needs approval for each.
    "src/config/formats/outrig.ts",
    "src/config/tables/capabilities.ts",
    "src/engine/cluster/manifests.ts",
    "src/engine/sidecar.ts",
  ]],
  [/\.nft\(\[\s*"(?!--stateless)/, "src", [
    "src/network/companion/companion.ts",
    // In a throwaway, to see that nothing gets out without the rules.
    "src/selftest/network.ts",
  ]],
  [/Deno\.Command\(|child_process/, "", ["lib/process.ts"]],
  [/Deno\.(connect|resolveDns)\(|(?<![#.])\bfetch\(|askServers\(/, GATEWAY, [
    `${GATEWAY}/broker.ts`,
    `${GATEWAY}/dns_client.ts`,
    `${GATEWAY}/lookups.ts`,
    `${GATEWAY}/upstream.ts`,
  ]],
  [/\bdial(Any|One)\(|proxy\.(dial|tunnel)\(/, GATEWAY, [
    `${GATEWAY}/proxy.ts`,
    `${GATEWAY}/proxy_http.ts`,
    `${GATEWAY}/tunnel.ts`,
    `${GATEWAY}/upstream.ts`,
    `${GATEWAY}/websocket.ts`,
  ]],
  [/forwardRequests\(/, GATEWAY, [`${GATEWAY}/proxy_http.ts`, `${GATEWAY}/tunnel.ts`]],
  [/new Lookups\(/, GATEWAY, [`${GATEWAY}/resolver.ts`]],
  [/secret!?\.value|value \} = .*secret/, GATEWAY, [
    `${GATEWAY}/broker.ts`,
    `${GATEWAY}/websocket.ts`,
  ]],
  [/"(index-pack|unpack-objects)"/, "src", [
    "src/git/admission.ts",
    // From the quarantine, once they have passed it.
    "src/workspace/snapshot/promote.ts",
    "src/git/quarantine.ts",
  ]],
];

Deno.test("no other file has their powers", () => {
  for (const [pattern, folder, holders] of POWERS) {
    const found = SOURCE.filter((path) => path.startsWith(folder) && pattern.test(codeOf(path)));
    assert.deepEqual(found.sort(), holders.toSorted(), `${pattern}`);
  }
});

Deno.test("the rest of the program does not ask which engine it has", () => {
  const asks = /[!=]== "(podman|docker|kubernetes)"|\.cluster\b/;
  // A config names its runtime, and `doctor` and `selftest` say what each one lacks.
  const isExcused = (path) => /^src\/(engine|config|selftest|cli\/checks)\//.test(path);
  assert.deepEqual(SOURCE.filter((path) => !isExcused(path) && asks.test(codeOf(path))).sort(), [
    // These follow the config's `runtime`, before any engine has answered.
    "src/config/resolve/engine_ports.ts",
    "src/network/plan.ts",
    "src/lifecycle/plan/drift.ts",
    // It makes a pod's user id from the cluster's label.
    "src/lifecycle/plan/survey.ts",
  ]);
});

Deno.test("a container takes no argument that would loosen it", () => {
  const argumentsOf = (more) =>
    containerArguments({ name: "docker", limits: { pids: true } }, {}, {
      image: "a",
      command: [],
      network: "none",
      ...more,
    });
  assert.ok(argumentsOf({ extra: ["--init", "--env=A=b\nc"] }).includes("--env=A=b\nc"));
  const loosening = `--privileged --pid=host --network=host --volume=/:/host -v/:/host --cap-add=ALL
    --security-opt=seccomp=unconfined --env=TOKEN --env-file=/etc/shadow --init-path=/tmp/a
    --sysctl=kernel.core_pattern=a --device=/dev/sda`;
  for (const flag of loosening.split(/\s+/)) {
    assert.throws(() => argumentsOf({ extra: [flag] }), /no container may be given/, flag);
  }
  assert.throws(() => argumentsOf({ image: "--privileged" }), /no container may be given/);
});
