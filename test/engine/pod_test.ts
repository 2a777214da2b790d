import assert from "node:assert/strict";
import * as fc from "fast-check";
import { sandboxPod } from "../../src/engine/cluster/manifests.ts";
import { additions } from "../../src/engine/cluster/verify.ts";
import { forAll } from "../support.ts";

const CLUSTER = { installation: "0a0b0c0d", nodeSelector: {} };
const NAME = "ws-0123456789ab";

function podOf(main = {}) {
  return sandboxPod(CLUSTER, {
    main: { name: NAME, image: "debian", command: ["sleep"], network: "none", shm: "1g", ...main },
    fixed: { owner: { uid: 7, gid: 7 }, companion: "ours@sha256:1", beside: [] },
  });
}

Deno.test("the kubelet reads a command back as it was written", () => {
  const expanded = (word) =>
    word.replace(/\$\$|\$\([^)]*\)/g, (it) => it === "$$" ? "$" : "EXPANDED");
  const word = fc.string({ unit: fc.constantFrom("$", "(", ")", "HOME", "&", "'") });
  forAll(fc.property(word, (text) => {
    assert.equal(expanded(podOf({ command: [text] }).spec.containers[0].command.at(-1)), text);
  }));
});

Deno.test("what a pod cannot have is refused, and not dropped", () => {
  assert.throws(() => podOf({ extra: ["--read-only"] }), /nothing like --read-only/);
  assert.throws(() => podOf({ binds: [{ source: "/usr", target: "/usr" }] }), /cannot mount \/usr/);
});

Deno.test("whatever a webhook adds to a pod is named", () => {
  const agent = (spec) => spec.containers[0];
  const cases = [
    [() => {}, /^$/],
    [(spec) => agent(spec).resources = { limits: { cpu: "1" } }, /^$/],
    [(spec) => spec.containers[1].image = "mirror/ours@sha256:1", /^$/],
    [(spec) => spec.containers[1].image = "ours@sha256:2", /another image for companion/],
    [(spec) => spec.containers.push({ name: "proxy" }), /the container proxy/],
    [(spec) => spec.initContainers = [], /before the pod is cut off/],
    [(spec) => spec.volumes.push({ name: "token", projected: {} }), /the volume token/],
    [(spec) => spec.volumes[0] = { name: "tools", hostPath: {} }, /the volume tools/],
    [(spec) => agent(spec).env.push({ name: "AWS_ROLE_ARN", value: "a" }), /AWS_ROLE_ARN/],
    [(spec) => agent(spec).envFrom = [{}], /variables from the cluster/],
    [(spec) => agent(spec).securityContext.capabilities.add = ["NET_ADMIN"], /other rights/],
    [(spec) => delete agent(spec).securityContext.allowPrivilegeEscalation, /other rights/],
    [(spec) => delete agent(spec).volumeMounts[0].readOnly, /other mounts/],
    [(spec) => spec.shareProcessNamespace = true, /shareProcessNamespace/],
    [(spec) => spec.restartPolicy = "Always", /restarts/],
  ];
  for (const [change, said] of cases) {
    const made = podOf();
    change(made.spec);
    assert.match(additions(podOf(), made).join(", "), said);
  }
});
