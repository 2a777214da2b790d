/** Breaks of the container and its network. */

/** For the sandbox's own container, which is the only one with an init. */
const argument = (added) => [
  "...checkedExtra(spec)",
  `$&, ...spec.extra?.includes("--init") ? [\`${added}\`] : []`,
];
const mounting = (source) => [
  "...isShared ? [permit]",
  `{ source: ${source}, target: "/leak", readonly: true }, $&`,
];
const inHome = (path) => mounting(`join(config.project, "../../${path}")`);
const accepting = (match) => [`'oif "lo" accept'`, `$&, "${match} accept"`];
const UNVERIFIED = ["if (!added.length) return;", "return;"];

export default {
  kernel: [
    [
      ["await findRunsc(openEngine(found), realHost)", ""],
      ['gvisor = config.isolation === "gvisor"', "gvisor = false"],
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
    [["{ user, takesInput", "{ user: { ...user, uid: 10 }, takesInput"]],
    /uid 10/,
  ],
  "capabilities": [[argument("--cap-add=NET_RAW")], /NET_RAW/],
  "no-new-privileges": [[['["--security-opt=no-new-privileges"]', "[]"]], /setuid/],
  "seccomp": [[argument("--security-opt=seccomp=unconfined")], /no system call filter/],
  "process-limit": [[argument("--pids-limit=-1")], /fork bomb/],
  "init": [[['extra: ["--init",', "extra: ["]], /no init/],
  "namespaces": [[argument("--ipc=host")], /shares the host's ipc/],
  "devices": [[argument("--device=/dev/null:/dev/kmsg")], /\/dev\/kmsg/],
  "kernel-settings": [[argument("--security-opt=systempaths=unconfined")], /can be written/],
  "host-programs": [
    [["target: path, readonly: true", "target: path, readonly: false"]],
    /\/usr can be written/,
  ],
  "firewall": [
    [["await setUp(", 'await sandbox.sidecar("holder").nft(["flush ruleset"]); $&']],
    /removed or changed/,
  ],
  "file-ownership": [[["account(host.uid, host.gid)", "account(7, 7)"], [
    "return canaries;",
    "Deno.chmodSync(live, 0o777); $&",
  ]], /uid 7/],
  "routers-closed": [
    [['"fc00::/7",', ""], ["[...onLink, ...more]", "more"]],
    /router fd17::1 is open/,
  ],
  "host-closed": [[accepting("ip daddr 172.16.0.0/12")], /reached tcp 172/],
  "lan-ipv4": [[accepting("ip daddr 192.168.0.0/16")], /reached tcp 192/],
  "lan-ipv6": [[accepting("meta nfproto ipv6")], /reached tcp \[/],
  "udp-closed": [[accepting("meta l4proto udp")], /reached udp/],
  "prompt-refusal": [[["reject with tcp reset", "drop"]], /hangs/],
  "lan-access": [[["rule(host, service(it),", "rule(host, [],"]], /opened along with/],
  "restart": [
    [["[...facts.helper.binds, permit]", "facts.helper.binds"]],
    /restarted the network/,
  ],
  "network-none": [[
    ['holder.name}` : "none"', 'holder.name}` : "bridge"'],
    [': ["none"]', ': ["bridge"]'],
  ], /eth0/],
  "no-uplink": [[['"none", extra: unconnectedArguments', '"bridge", extra: unconnectedArguments'], [
    "routes = uplink!.isDiverted",
    "routes = false",
  ]], /eth0/],
  "filter": [
    [["rule.port === undefined || rule.port === port", "true"]],
    /another port got out/,
  ],
  "dns-leak": [
    [["const verdict = verdictOn(name,", "await this.#lookups.addresses(name); $&"]],
    /left the gateway/,
  ],
  "forged-name": [[[
    "claimed: names",
    "$&, resolved: [...this.#attempt.resolved, ...names]",
  ]], /another address got out/],
  "traffic-log": [[["onRefusal(verdict);", ";"]], /missing from the log/],
  "broker": [
    [["redactor(isSearched ? this.hidden : [])", "redactor([])"]],
    /can be read inside/,
  ],
  "key-host": [[["place.host === host && place.port", "place.port"]], /for another host/],
  "unopened": [
    [[
      "!!host && context.secretsAt(host, this.#attempt.port).length > 0",
      "!!host && this.#attempt.port === 443",
    ]],
    /did not arrive as it was sent/,
  ],
  "agent-login": [[["claudeAiOauth: { ...kept,", "$& token,"]], /a token/],
  "toolchain-secrets": [
    [["!info.isFile || PRIVATE.test(name)", "!info.isFile"]],
    /npm\/npmrc can be read/,
  ],
  "phantom-user": [
    [["return account(id, id)", "return account(1, 1)"]],
    /uid 1 is an account/,
  ],
  "project-hidden": [[mounting("config.project")], /is visible inside/],
  "no-tool-name": [[['"devbox"', '"sandbox"']], /it can read/],
};
