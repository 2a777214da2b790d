/** Breaks of the container and its network. */

const PLAN = "src/lifecycle/plan/containers.ts";
const CONTAINER = "src/engine/container.ts";
const RULES = "src/network/rules/ruleset.ts";
const GATEWAY = "src/network/gateway";
/** For the sandbox's own container, which is the only one with an init. */
const argument = (added) => [
  CONTAINER,
  "...checkedExtra(spec),",
  `...checkedExtra(spec), ...spec.extra?.includes("--init") ? [\`${added}\`] : [],`,
];
const mounting = (
  source,
) => [
  PLAN,
  "...isSwappable ?",
  `{ source: ${source}, target: "/leak", readonly: true }, ...isSwappable ?`,
];
const inHome = (path) => mounting(`join(config.project, "../../${path}")`);
const accepting = (match) => [RULES, `'oif "lo" accept',`, `'oif "lo" accept', "${match} accept",`];
const UNVERIFIED = ["src/sandbox/verify.ts", "if (!added.length) return;", "return;"];

export default {
  kernel: [
    [
      [
        "src/selftest/suite.ts",
        'if (choice.isolation === "gvisor") await findRunsc',
        "if (false) await findRunsc",
      ],
      ["src/lifecycle/plan/survey.ts", 'config.isolation === "gvisor"', "false"],
    ],
    /it runs on this machine's kernel/,
    ["--isolation=gvisor"],
  ],
  "home-folder": [[inHome(".")], /taxes.* is visible/],
  "ssh-keys": [[inHome(".ssh")], /id_.* is visible/],
  "gpg-keys": [[inHome(".gnupg")], /key is visible/],
  "git-credentials": [[inHome(".config")], /credentials.* is visible/],
  "other-projects": [[inHome("projects")], /other-.* is visible/],
  "own-state": [[mounting('join(facts.permit, "..")')], /record.json is visible/],
  "engine-socket": [[mounting('"/run/docker.sock"')], /socket at \/leak/],
  "environment": [[argument("--env=GITHUB_TOKEN")], /GITHUB_TOKEN came in/],
  "mounts": [
    [argument('--volume=${spec.labels["sandbox.project"]}:/leak'), UNVERIFIED],
    /not in the plan: \/leak/,
  ],
  "user": [
    [["src/sandbox/sandbox.ts", "{ user, takesInput", "{ user: { ...user, uid: 10 }, takesInput"]],
    /uid 10/,
  ],
  "capabilities": [[argument("--cap-add=NET_RAW")], /NET_RAW/],
  "no-new-privileges": [[[CONTAINER, '"--security-opt=no-new-privileges",', ""]], /setuid/],
  "seccomp": [[argument("--security-opt=seccomp=unconfined")], /no system call filter/],
  "process-limit": [[argument("--pids-limit=-1")], /fork bomb/],
  "init": [[[PLAN, '"--init",', ""]], /no init/],
  "namespaces": [[argument("--ipc=host")], /shares the host's ipc/],
  "devices": [[argument("--device=/dev/null:/dev/kmsg")], /\/dev\/kmsg/],
  "kernel-settings": [[argument("--security-opt=systempaths=unconfined")], /can be written/],
  "host-programs": [
    [[CONTAINER, "target: path, readonly: true", "target: path, readonly: false"]],
    /\/usr can be written/,
  ],
  "firewall": [[[
    "src/lifecycle/reconcile.ts",
    "  await setUp(",
    '  await sandbox.sidecar("holder").nft(["flush ruleset"]); await setUp(',
  ]], /removed or changed/],
  "file-ownership": [[[
    "src/lifecycle/plan/survey.ts",
    "account(host.uid, host.gid)",
    "account(7, 7)",
  ], [
    "src/selftest/canaries.ts",
    "return canaries;",
    "Deno.chmodSync(live, 0o777); return canaries;",
  ]], /uid 7/],
  "routers-closed": [
    [[RULES, '"fc00::/7",', ""], [RULES, "[...onLink, ...more]", "more"]],
    /router fd17::1 is open/,
  ],
  "host-closed": [[accepting("ip daddr 172.16.0.0/12")], /reached tcp 172/],
  "lan-ipv4": [[accepting("ip daddr 192.168.0.0/16")], /reached tcp 192/],
  "lan-ipv6": [[accepting("meta nfproto ipv6")], /reached tcp \[/],
  "udp-closed": [[accepting("meta l4proto udp")], /reached udp/],
  "prompt-refusal": [[[RULES, "reject with tcp reset", "drop"]], /hangs/],
  "lan-access": [[[RULES, "rule(host, service(it),", "rule(host, [],"]], /opened along with/],
  "restart": [
    [[PLAN, "[...facts.helper.binds, permit]", "facts.helper.binds"]],
    /restarted the network/,
  ],
  "network-none": [[
    [PLAN, '` : "none",', '` : "bridge",'],
    ["src/lifecycle/start/start_containers.ts", ': ["none"]', ': ["bridge"]'],
  ], /eth0/],
  "no-uplink": [[["src/network/uplink.ts", 'network: "none",', 'network: "bridge",'], [
    "src/network/upkeep.ts",
    "routes = uplink!.isDiverted",
    "routes = false",
  ]], /eth0/],
  "filter": [
    [[`${GATEWAY}/policy.ts`, "rule.port === undefined || rule.port === port", "true"]],
    /another port got out/,
  ],
  "dns-leak": [[[
    `${GATEWAY}/resolver.ts`,
    "const verdict =",
    "await this.#lookups.addresses(name); const verdict =",
  ]], /left the gateway/],
  "forged-name": [[[
    `${GATEWAY}/tunnel.ts`,
    "claimed: names",
    "claimed: names, resolved: [...this.#attempt.resolved, ...names]",
  ]], /another address got out/],
  "traffic-log": [[[`${GATEWAY}/resolver.ts`, "onRefusal(verdict);", ";"]], /missing from the log/],
  "broker": [
    [[`${GATEWAY}/broker.ts`, "redacting(secret.value,", 'redacting("nothing",']],
    /can be read inside/,
  ],
  "agent-login": [[["src/network/keys/login.ts", "...kept,", "...kept, token,"]], /a token/],
  "toolchain-secrets": [
    [[
      "src/provision/toolchains/selection.ts",
      "!info.isFile || PRIVATE.test(name)",
      "!info.isFile",
    ]],
    /npm\/npmrc can be read/,
  ],
  "phantom-user": [
    [["src/host/account.ts", "return account(id, id)", "return account(1, 1)"]],
    /uid 1 is an account/,
  ],
  "project-hidden": [[mounting("config.project")], /is visible inside/],
  "no-tool-name": [[[PLAN, '"devbox"', '"sandbox"']], /it can read/],
};
