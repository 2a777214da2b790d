import assert from "node:assert/strict";
import { containerArguments } from "../../src/engine/container.ts";
import { dockerEndpoint } from "../../src/engine/endpoint.ts";
import { dockerFacts, podmanFacts } from "../../src/engine/facts.ts";
import { knownFaults } from "../../src/selftest/known_faults.ts";

const AROUND = {
  os: "linux",
  kernelRelease: "6.1",
  hybridCgroups: false,
  programs: ["runc", "slirp4netns", "pasta"],
};

function podman(
  { version = "5.2.0", rootless = true, selinuxEnabled = false, ...host } = {},
  around = {},
) {
  const usual = {
    cgroupVersion: "v2",
    cgroupControllers: ["memory", "pids"],
    ociRuntime: { name: "crun" },
  };
  const info = {
    version: { Version: version },
    store: {},
    host: { ...usual, security: { rootless, selinuxEnabled }, ...host },
  };
  return podmanFacts(info, { ...AROUND, ...around });
}

const docker = (info = {}, around = {}) =>
  dockerFacts({
    ServerVersion: "28.0.1",
    KernelVersion: "6.1",
    PidsLimit: true,
    ...info,
  }, { ...AROUND, ...around });

const argumentsOn = (facts) =>
  containerArguments(facts, { maxFiles: 20_000, maxProcesses: 90_000 }, {
    image: "i",
    command: ["c"],
    network: "none",
    binds: [{ source: "/a", target: "/b", readonly: false }],
  });

Deno.test("each engine's quirks", () => {
  const rows = [
    [podman({}, { hybridCgroups: true }).globalArgs.includes("--runtime=runc"), true],
    [podman().globalArgs.includes("--runtime=runc"), false],
    [podman().limits, { memory: true, cpus: false, pids: true }],
    [podman({ cgroupVersion: "v1" }).limits, { memory: false, cpus: false, pids: false }],
    [podman({ rootlessNetworkCmd: "pasta" }).userNetwork, "pasta"],
    [podman({ version: "4.3.1" }).userNetwork, "slirp4netns"],
    [podman({ rootless: false }).userNetwork, undefined],
    [podman({}, { os: "darwin" }).remote, true],
    [docker().remote, false],
    [docker({ KernelVersion: "6.6-linuxkit" }).remote, true],
    [docker({ SecurityOptions: ["name=rootless"] }).rootless, true],
    [argumentsOn(podman({ rootless: false })).filter((it) => /limit/.test(it)), [
      "--pids-limit=4096",
      "--ulimit=nofile=20000:20000",
      "--ulimit=nproc=90000:90000",
    ]],
    [argumentsOn(podman({ cgroupVersion: "v1" })).filter((it) => /nproc|pids/.test(it)), [
      "--ulimit=nproc=4096:4096",
    ]],
  ];
  rows.forEach(([actual, expected], row) => assert.deepEqual(actual, expected, `row ${row}`));
  assert.throws(() => podman({}, { hybridCgroups: true, programs: [] }), /crun, refuses/);
  assert.throws(() => podman({}, { programs: [] }), /no way to the network/);
  assert.throws(() => podman({ version: "3.4.4" }), /too old/);
  assert.throws(() => docker({ SecurityOptions: ["name=userns"] }), /remaps users/);
});

Deno.test("under SELinux, labelling is turned off and no file is relabelled", () => {
  for (
    const facts of [podman({ selinuxEnabled: true }), docker({ SecurityOptions: ["name=selinux"] })]
  ) {
    assert.deepEqual(argumentsOn(facts).filter((it) => /label|mount/.test(it)), [
      "--security-opt=label=disable",
      "--mount=type=bind,source=/a,target=/b",
    ]);
  }
});

Deno.test("a docker context is remembered by its address and its certificates", () => {
  const context = (TLSPath, TLSMaterial = {}) => ({
    Endpoints: { docker: { Host: "tcp://a.test:2376", SkipTLSVerify: false } },
    Storage: { TLSPath },
    TLSMaterial,
  });
  const args = ["--host=tcp://a.test:2376"];
  const ambient = { DOCKER_CONTEXT: "far", DOCKER_TLS: "1" };
  assert.deepEqual(dockerEndpoint(context("<IN MEMORY>"), ambient), {
    args,
    env: { DOCKER_TLS: "1" },
  });
  assert.deepEqual(dockerEndpoint(context("/tls"), ambient), { args, env: {} });
  assert.deepEqual(dockerEndpoint(context("/tls", { docker: ["ca.pem"] }), ambient).env, {
    DOCKER_CERT_PATH: "/tls/docker",
    DOCKER_TLS_VERIFY: "1",
  });
});

Deno.test("set-ups that are known to break containers are avoided, or named", () => {
  const faults = (facts) => knownFaults(facts, () => true).map(({ id }) => id);
  assert.deepEqual(faults(docker({ DockerRootDir: "/var/snap/docker/common/var-lib-docker" })), [
    "snap",
  ]);
  assert.deepEqual(faults(podman({ rootless: false }, { confinesCrun: true, programs: [] })), [
    "apparmor",
  ]);
  assert.deepEqual(faults(podman({ rootless: false }, { confinesCrun: true })), []);
  const wsl = { kernelRelease: "6.6.87-microsoft-standard-WSL2" };
  assert.equal(docker({ OperatingSystem: "Docker Desktop" }, wsl).volumeFolder, undefined);
});
