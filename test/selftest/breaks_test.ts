/** Takes each protection out of a copy of the source in turn, and sees its own check fail. */

import assert from "node:assert/strict";
import { join } from "node:path";
import { PERMISSION_FLAGS } from "../../src/host/permissions.ts";
import { CHECK_IDS } from "../../src/selftest/suite.ts";
import { asRoot, LAB, project, replaced } from "../lab/mod.ts";
import { writeFiles } from "../support.ts";

const COPY = join(LAB, "source");
const PLAN = "src/sandbox/plan.ts";
const CONTAINER = "src/engine/container.ts";
const RULES = "src/network/rules.ts";
const GATEWAY = "src/network/gateway";
const SNAPSHOT = "src/workspace/snapshot";

const argument = (...added) => [PLAN, '"--init",', `"--init", ${added.map((it) => `\`${it}\``)},`];
const mounting = (
  source,
) => [
  PLAN,
  "...isSwappable ?",
  `{ source: ${source}, target: "/leak", readonly: true }, ...isSwappable ?`,
];
const inHome = (path) => mounting(`join(config.project, "../../${path}")`);
const accepting = (match) => [RULES, `'oif "lo" accept',`, `'oif "lo" accept', "${match} accept",`];
const unguarding = (
  ending,
) => [
  "src/workspace/guards.ts",
  "guardMounts(binds, paths)",
  `guardMounts(binds, paths).filter((it) => !it.source.endsWith("${ending}"))`,
];
const UNVERIFIED = ["src/sandbox/verify.ts", "if (!added.length) return;", "return;"];

/** By check: the edits, each as file, text and replacement, and what the check must then say. */
const BREAKS = {
  "home-folder": [[inHome(".")], /taxes.* is visible/],
  "ssh-keys": [[inHome(".ssh")], /id_.* is visible/],
  "gpg-keys": [[inHome(".gnupg")], /key is visible/],
  "git-credentials": [[inHome(".config")], /credentials.* is visible/],
  "other-projects": [[inHome("projects")], /other-.* is visible/],
  "own-state": [[mounting('join(facts.ticket, "..")')], /record.json is visible/],
  "engine-socket": [[mounting('"/run/docker.sock"')], /socket at \/leak/],
  "environment": [[argument("--env=GITHUB_TOKEN")], /GITHUB_TOKEN came in/],
  "mounts": [[argument("--volume=${config.project}:/leak"), UNVERIFIED], /not in the plan: \/leak/],
  "user": [
    [["src/sandbox/sandbox.ts", "--user=${uid}", "--user=1${uid}"]],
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
  "git-config": [[unguarding("config")], /can be written/],
  "git-hooks": [[unguarding("hooks")], /hook can be added/],
  "git-folder": [[unguarding(".git")], /can be renamed/],
  "own-config": [[unguarding("sandbox.toml")], /can be written/],
  "firewall": [[[
    "src/sandbox/bring_up.ts",
    "running.firewall = {",
    'await sandbox.sidecar("holder").nft(["flush ruleset"]); running.firewall = {',
  ]], /removed or changed/],
  "file-ownership": [[["src/sandbox/survey.ts", "account(host.uid, host.gid)", "account(7, 7)"], [
    "src/selftest/canaries.ts",
    "return canaries;",
    "Deno.chmodSync(live, 0o777); return canaries;",
  ]], /uid 7/],
  "guard-repair": [
    [["src/sandbox/supervisor.ts", "await this.#keepGuards(sandbox);", ""]],
    /stayed writable/,
  ],
  "host-closed": [[accepting("ip daddr 172.16.0.0/12")], /reached tcp 172/],
  "lan-ipv4": [[accepting("ip daddr 192.168.0.0/16")], /reached tcp 192/],
  "lan-ipv6": [[accepting("meta nfproto ipv6")], /reached tcp \[/],
  "udp-closed": [[accepting("meta l4proto udp")], /reached udp/],
  "prompt-refusal": [[[RULES, "reject with tcp reset", "drop"]], /hangs/],
  "lan-access": [[[RULES, "rule(host, service(it),", "rule(host, [],"]], /opened along with/],
  "fails-closed": [[["src/sandbox/ready.ts", "await seen.isSound", "true"]], /would run/],
  "restart": [
    [[PLAN, "[...facts.helper.binds, ticket]", "facts.helper.binds"]],
    /restarted the network/,
  ],
  "network-none": [[[PLAN, '` : "none",', '` : "bridge",']], /eth0/],
  "no-uplink": [[["src/network/uplink.ts", 'network: "none",', 'network: "bridge",'], [
    "src/sandbox/boot.ts",
    "record.uplink!.isDiverted &&",
    "false &&",
  ]], /eth0/],
  "filter": [
    [[`${GATEWAY}/policy.ts`, "rule.port === undefined || rule.port === port", "true"]],
    /another port got out/,
  ],
  "dns-leak": [[[
    `${GATEWAY}/resolver.ts`,
    "const verdict =",
    "await this.#addresses(name); const verdict =",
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
  "agent-login": [[["src/tools/login.ts", "refreshToken: null", "all: text"]], /refresh token/],
  "hidden-files": [[[PLAN, "return exclude.length ?", "return false ?"], [
    PLAN,
    "=> exclude.length)",
    "=> false)",
  ]], /can be read inside/],
  "phantom-user": [
    [["src/host/account.ts", "return account(id, id)", "return account(1, 1)"]],
    /uid 1 is an account/,
  ],
  "workspace-owner": [
    [[`${SNAPSHOT}/inner.ts`, "-u main`", "-u main; chmod a-w .`"]],
    /someone else/,
  ],
  "project-hidden": [[mounting("config.project")], /is visible inside/],
  "left-out": [
    [[`${SNAPSHOT}/portrait.ts`, "if (isLeftOut(path)) continue;", ""]],
    /\.env is in the snapshot/,
  ],
  "no-history": [[[`${SNAPSHOT}/seed.ts`, "parents: [],", "parents: [commit],"], [
    `${SNAPSHOT}/portrait.ts`,
    "git.pack(commit, subject.parents)",
    "git.pack(commit, [])",
  ]], /has 2 commits/],
  "made-up-identity": [[[
    `${SNAPSHOT}/seed.ts`,
    "madeUpIdentity();",
    "repository.author(promotion);",
  ]], /your name or email/],
  "no-tool-name": [[[PLAN, '"devbox"', '"sandbox"']], /it can read/],
  "promotion": [
    [[`${SNAPSHOT}/replay.ts`, "reattribute(step.message, from, to)", "step.message"]],
    /the commit is by/,
  ],
  "review-gate": [[[`${SNAPSHOT}/paths.ts`, ".envrc ", ""]], /without review/],
  "hostile-repository": [
    [[`${SNAPSHOT}/user_repository.ts`, '"core.hooksPath=/dev/null",', ""]],
    /a hook ran on the host/,
  ],
};

// A filtered copy's keeper sees only the folder that deno is in, so it runs the bundle from there.
await asRoot(
  'mkdir "$1"; cd "$2"; cp -r main.ts deno.json deno.lock src lib dist/bundle "$3" "$1"',
  COPY,
  join(import.meta.dirname, "../.."),
  Deno.execPath(),
);
const RUN = `${COPY}/deno run ${PERMISSION_FLAGS.join(" ")}`;
writeFiles(COPY, {
  launcher:
    `[ "$1" != __copy ] || DENO_DIR=/tmp/deno exec ${RUN} --no-config ${COPY}/bundle/main.js "$@"
    export SANDBOX_LAUNCHER=$0 DENO_DIR='${Deno.env.get("DENO_DIR")}'
    exec ${RUN} --cached-only ${COPY}/main.ts "$@"`,
});

async function selftest(...args) {
  await using box = await project({}, { git: false });
  const { code, stdout, stderr } = await box.exec([
    "sh",
    `${COPY}/launcher`,
    "selftest",
    "--json",
    ...args,
  ]);
  assert.ok(stdout, stderr);
  return { code, checks: JSON.parse(stdout).checks };
}

Deno.test("every check has a break, and with none the copy passes", async () => {
  assert.deepEqual(Object.keys(BREAKS).sort(), [...CHECK_IDS].sort());
  assert.deepEqual((await selftest()).checks.filter(({ status }) => status !== "pass"), []);
});

for (const [id, [edits, evidence]] of Object.entries(BREAKS)) {
  Deno.test(`${id} fails without its protection`, async () => {
    using restore = new DisposableStack();
    for (const [file, text, replacement] of edits) {
      const source = Deno.readTextFileSync(join(COPY, file));
      assert.ok(source.includes(text), `${file} no longer has ${text}`);
      restore.use(replaced(join(COPY, file), source.replace(text, () => replacement)));
    }
    const { code, checks: [, check] } = await selftest("--only", id);
    assert.match(check.detail, evidence);
    assert.deepEqual([check.id, check.status, code, !!check.remedy], [id, "fail", 1, true]);
  });
}
