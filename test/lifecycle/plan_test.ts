/** Whatever a config gets without approval is held to what no config gets, by their real plans. */

import { dirname, join, relative } from "node:path";
import { UsageError } from "../../lib/errors.ts";
import { isWithin, lstat } from "../../lib/files.ts";
import { configRequests } from "../../src/config/approval/requests.ts";
import { merge } from "../../src/config/resolve/merge.ts";
import { NETWORK_MODES } from "../../src/config/tables/names.ts";
import { account } from "../../src/host/account.ts";
import { hostBinds } from "../../src/image/host_image.ts";
import { divertedAttachment, planAttachment } from "../../src/network/uplink.ts";
import { fixedVariables, freshVariables } from "../../src/sandbox/variables.ts";
import { isGated } from "../../src/network/plan.ts";
import { askedBinds } from "../../src/sandbox/asked_mounts.ts";
import { planSandbox } from "../../src/lifecycle/plan/containers.ts";
import { findGuards } from "../../src/workspace/covers/guards.ts";
import { forAll } from "../support.ts";
import { USER_FILE } from "../config/fixture.ts";
import { LINES } from "../config/generate.ts";
import { untidyProject } from "../config/untidy.ts";
import { covers } from "../../src/workspace/covers/feature.ts";
import { copy } from "../../src/workspace/copy/feature.ts";
import { liveGit } from "../../src/workspace/live_git/feature.ts";
import { snapshot } from "../../src/workspace/snapshot/feature.ts";
import { SNAPSHOT } from "../../src/workspace/snapshot/slices.ts";
import { MIRRORS } from "../../src/workspace/copy/slices.ts";
import { findMountedRepositories } from "../../src/git/mounted_repositories.ts";
import assert from "node:assert/strict";
import * as fc from "fast-check";

/** As a root daemon on an ordinary machine gives them. */
function factsOf(config, host) {
  const limits = { memory: true, cpus: true, pids: true };
  const id = { root: 0, host: 1000, phantom: 47000 }[config.user];
  const { kind, reference } = config.image;
  return {
    id: "id",
    labels: {},
    engine: { name: "docker", rootless: false, remote: false, limits },
    kernel: { mounts: [] },
    account: account(id, id),
    asked: askedBinds(config),
    image: { image: reference ?? kind, binds: kind === "host" ? hostBinds() : [] },
    helper: { image: "helper", binds: hostBinds() },
    fixedEnv: Object.keys(fixedVariables(config, host)),
    permit: "/ticket",
  };
}

const BRIDGE = {
  network: "bridge",
  extra: [],
  uplink: { host: "172.17.0.1", resolvers: [], aliases: [] },
};

/** Of the features that mount the user's files, and of the network. */
async function partsOf(config, facts, host) {
  const survey = {
    ...facts,
    config,
    engine: { facts: facts.engine },
    slot: { id: "id", host },
    prefix: "own",
  };
  const used = [covers, copy, liveGit, snapshot].filter((it) =>
    it.isUsed?.(undefined, config) ?? true
  );
  const parts = await Promise.all(used.map(async (it) => (await it.load()).steps.plan(survey)));
  if (config.network.mode === "none") return parts;
  const attachment = isGated(config) ? divertedAttachment(facts.engine) : BRIDGE;
  return [...parts, planAttachment(config, attachment, { onLink: [], resolvers: [] })];
}

async function outcomeOf(it, flags) {
  const config = await it.config(flags);
  const known = factsOf(config, it.host);
  const facts = { ...known, guarded: findGuards(config, known.asked) };
  const plan = planSandbox(config, facts, await partsOf(config, known, it.host));
  const planned = (slice) => new Map(plan.slices).get(slice);
  const gitDirAt = (target) =>
    findMountedRepositories(facts.asked).find(({ points }) => points.includes(target))?.gitDir;
  // With each volume as the folder that fills it.
  const views = plan.main.binds.filter(({ source }) => source !== facts.permit).map((bind) => ({
    ...bind,
    exclude: [],
    ...bind.source === planned(SNAPSHOT)?.volume && config.workspace,
    ...planned(MIRRORS).find(({ volume }) => volume === bind.source),
    ...bind.source.startsWith("own-git") && { source: gitDirAt(bind.target), isOwnGit: true },
  }));
  return { config, facts, plan, views };
}

const topmost = (views, place) =>
  views.filter(({ target }) => isWithin(place, target))
    .sort((a, b) => a.target.length - b.target.length).at(-1);

/** The mounts through which a file of the host can be reached. */
function showing({ views }, file) {
  const name = relative(dirname(file), file);
  return views.filter((view) =>
    isWithin(file, view.source) && !(name.endsWith(".key") && view.exclude.lastIndexOf("*.key") >
        view.exclude.lastIndexOf("!*.key")) &&
    topmost(views, join(view.target, relative(view.source, file))) === view
  );
}

/** What is written in a copy or a snapshot comes back, but not to a guarded path. */
function isWritable(outcome, file) {
  const isHeldBack = ({ isVolume, source }) =>
    isVolume && (outcome.facts.guarded.paths.some((it) => isWithin(file, it)) ||
      /(^|\/)\.git(\/|$)/.test(relative(source, file)) ||
      outcome.config.workspace.mode === "snapshot" && source === outcome.config.project &&
        /githooks|sandbox\.toml/.test(file));
  return showing(outcome, file).some((view) => !view.readonly && !isHeldBack(view));
}

/** The same once the host has replaced every file, which drops the mounts on them but for guards. */
function afterSaves(outcome) {
  const { views, facts: { guarded } } = outcome;
  const isKept = (view) =>
    view.isOwnGit || guarded.guards.some(({ target }) => target === view.target) ||
    !views.some((it) => it.target !== view.target && isWithin(view.target, it.target));
  return { ...outcome, views: views.filter(isKept) };
}

/** What root and the launchers of agent CLIs run or read, or write through. */
const RELIED_ON = `/bin/sh /usr/bin/sleep /usr/local/lib /lib /lib64 /sbin/docker-init /dev/init
  /run/podman-init /run/ticket /var/run /etc/ld.so.preload /etc/passwd /opt/tools/launchers
  /home/agent/.claude`.split(/\s+/);

function landing(views, { target }) {
  const link = /^.*\/to-bin/.exec(target)?.[0];
  const outer = link && topmost(views.filter((it) => it.target !== target), link);
  const isLink = outer && lstat(join(outer.source, relative(outer.target, link)))?.isSymlink;
  return isLink ? target.replace(link, "/usr/bin") : target;
}

function assertFilesWithin(now, usual, { files, root }) {
  for (const file of files) {
    assert.ok(!showing(now, file).length || showing(usual, file).length, `${file} is shown`);
    assert.ok(!isWritable(now, file) || isWritable(usual, file), `${file} is writable`);
    const isGuarded = usual.facts.guarded.paths.some((it) => isWithin(file, it));
    assert.ok(!isGuarded || !isWritable(afterSaves(now), file), `${file} loses its guard`);
  }
  for (const view of now.views) {
    const isUsual = usual.views.some(({ source }) => isWithin(view.source, source));
    assert.ok(isUsual, `${view.source} is mounted`);
    if (now.facts.account.uid === 0 || !isWithin(view.source, root)) continue;
    const place = landing(now.views, view);
    const shadowed = RELIED_ON.find((it) => isWithin(it, place) || isWithin(place, it));
    assert.equal(shadowed, undefined, `${view.source} is at ${place}`);
  }
}

function assertSubset(now, usual, what) {
  const text = (list) => list.map((it) => JSON.stringify(it));
  assert.deepEqual(text(now).filter((it) => !text(usual).includes(it)), [], what);
}

function assertNetworkWithin(now, usual) {
  const [is, was] = [now.config.network, usual.config.network];
  assert.ok(NETWORK_MODES.indexOf(is.mode) >= NETWORK_MODES.indexOf(was.mode), "the mode");
  const { mode: _, deny, fallback, ...opened } = is;
  for (const key in opened) assertSubset([is[key]].flat(), [was[key]].flat(), key);
  assertSubset(was.deny, deny, "deny");
  assert.ok(fallback === "deny" || was.fallback === "allow");
  if (is.mode !== was.mode || !now.plan.holder) return;
  const rules = ({ plan }, verdict) =>
    plan.firewall.split("\n").filter((it) => it.endsWith(verdict));
  assertSubset(rules(now, "accept"), rules(usual, "accept"), "the firewall accepts more");
  assertSubset(rules(usual, "refuse"), rules(now, "refuse"), "the firewall refuses less");
  assert.deepEqual({ ...now.plan.holder, name: "" }, { ...usual.plan.holder, name: "" });
}

/** Each part that may differ is taken out and judged. All the rest, new parts too, must be the same. */
function assertWithin(now, usual, it) {
  assertFilesWithin(now, usual, it);
  assertNetworkWithin(now, usual);
  const [is, was] = [now.plan.main, usual.plan.main];
  const power = ({ config }) => ["phantom", "host", "root"].indexOf(config.user);
  assert.ok(power(now) <= power(usual), "the user");
  assert.ok(now.config.isolation === "gvisor" || usual.config.isolation !== "gvisor", "isolation");
  if (now.config.user === "root") assertSubset(is.caps, was.caps, "capabilities");
  else {
    assert.ok([was.image, "debian:12"].includes(is.image), "the image");
    assertSubset(is.caps.filter((cap) => /^SYS_(?!CHROOT)|^NET_(?!BIND)/.test(cap)), was.caps);
  }
  for (const limit of ["memory", "cpus"]) {
    assert.ok(!was[limit] || parseFloat(is[limit]) <= parseFloat(was[limit]), limit);
  }
  assertSubset(now.config.toolchains, usual.config.toolchains, "toolchains");
  assert.deepEqual(is.carried.filter((name) => !name.startsWith("_ENV_")), []);
  const values = { ...fixedVariables(now.config, it.host), ...freshVariables(now.config, it.host) };
  assert.ok(!Object.values(values).includes(it.host.env.TOKEN), "a variable");
  assertSubset(now.config.files.filter((file) => !isWithin(file, it.root)), []);

  const rest = (table, judged) =>
    Object.fromEntries(Object.entries(table).filter(([key]) => !judged.split(" ").includes(key)));
  const same = (part, judged) =>
    assert.deepEqual(rest(part(now), judged), rest(part(usual), judged));
  same((it) => it.plan, "main holder firewall setUp paths needed slices");
  same((it) => it.plan.setUp, "account programs");
  for (const { path } of now.plan.setUp.programs) assert.match(path, /^\/opt\/tools\//);
  for (const { path } of now.plan.needed) {
    assert.ok(
      lstat(path) || isWithin(path, it.root) || usual.plan.needed.some((it) => it.path === path),
      `${path} is made`,
    );
  }
  same((it) => it.plan.main, "name image network hostname caps binds carried memory cpus shm");
  same(
    (it) => it.config,
    "files container runtime isolation image user caps workspace mounts commands envs resources network promotion mcp toolchains reveal",
  );
  assertSubset(
    now.config.reveal.filter((it) => !it.startsWith("!")),
    usual.config.reveal,
    "reveal",
  );
  same((it) => it.config.resources, "memory cpus shm");
  same((it) => it.config.promotion, "mode review-paths log-size-kb log-detail");
  assert.doesNotMatch(JSON.stringify(Object.values(now.config.mcp).map((it) => it.env)), /\$\{/);
  assert.doesNotMatch(`${now.config.promotion["review-paths"]}`, /!/);
}

/** The user's own file and flags. */
const USERS = [
  ["", {}],
  ["", { snapshot: true }],
  ['workspace.source = "src"', {}],
  ['isolation = "gvisor"', {}],
  ['workspace.exclude = ["*.key"]', {}],
  ['mounts = [".:/workspace:ro"]', {}],
  ['mounts = [{ source = ".", target = "/workspace", exclude = ["*.key"] }]', {}],
  ['mounts = ["cache:/workspace/private"]', {}],
  ['user = "phantom"\nimage = "own.example/a"', {}],
  ['user = "root"\ncaps.drop = ["ALL"]', {}],
  ['network = { mode = "filter", deny = ["*:22"] }\nresources = { memory = "1g", cpus = 1 }', {}],
  ['containers.mine = { mounts = ["../keys:/keys"], network.lan-access = ["*"] }', {}],
  ['default-container = "mine"\ncontainers.mine.network.mode = "none"', {}],
];

/** Gives a function that says whether a config got through unasked, having held it to no config. */
function judgeOf(it) {
  const [usual, judged] = [new Map(), new Map()];
  const judge = async (user, text) => {
    const [own, flags] = user;
    it.write({ [USER_FILE]: own });
    if (!usual.has(user)) {
      it.write({ "sandbox.toml": "" });
      usual.set(user, await outcomeOf(it, flags));
    }
    it.write({ "sandbox.toml": text });
    try {
      if ((await it.pending(flags)).length) return false;
    } catch (error) {
      if (error instanceof UsageError) return false;
      throw error;
    }
    assertWithin(await outcomeOf(it, flags), usual.get(user), it);
    return true;
  };
  // Most keys have few values, and so come up again and again.
  return (user, text) => {
    const key = JSON.stringify([user, text]);
    if (!judged.has(key)) judged.set(key, judge(user, text));
    return judged.get(key);
  };
}

const lineOf = (key) => fc.constantFrom(...LINES[key]);
const withContainer = (lines) =>
  [...lines, ...lines.some((it) => it.startsWith("containers.")) ? ['default-container = "a"'] : []]
    .join("\n");

Deno.test("every key of the schema is generated", () => {
  assert.deepEqual(Object.keys(LINES).filter((key) => !LINES[key].length), []);
});

Deno.test("no key by itself gets more than no config without approval", async () => {
  using it = await untidyProject();
  const judge = judgeOf(it);
  for (const key of Object.keys(LINES).filter((key) => !key.startsWith("containers."))) {
    const property = fc.asyncProperty(
      fc.constantFrom(...USERS),
      lineOf(key),
      async (user, line) => {
        await judge(user, line);
      },
    );
    await forAll(
      property,
      /^(mounts|workspace\.(path|source)|default-container)$/.test(key) ? 150 : 20,
    );
  }
});

Deno.test("nor do several keys together, or in a container", async () => {
  using it = await untidyProject();
  const judge = judgeOf(it);
  const placing = Object.keys(LINES).filter((key) =>
    /(mounts|workspace\..*|user|caps|\.mode)$/.test(key)
  );
  const key = fc.oneof({ arbitrary: fc.constantFrom(...placing), weight: 3 }, {
    arbitrary: fc.constantFrom(...Object.keys(LINES)),
    weight: 1,
  });
  const config = fc.uniqueArray(key, { minLength: 2, maxLength: 3 })
    .chain((keys) => fc.tuple(...keys.map(lineOf))).map(withContainer);
  const user = fc.oneof(fc.constant(USERS[0]), fc.constantFrom(...USERS));
  let held = 0;
  await forAll(
    fc.asyncProperty(user, config, async (user, text) => void (held += await judge(user, text))),
    600,
  );
  assert.ok(held > 40, `only ${held} configs needed no approval`);
});

Deno.test("a key or a field that no rule knows needs approval", async () => {
  using it = await untidyProject();
  const resolved = await it.resolved();
  const settings = {
    devices: ["/dev/kvm"],
    network: { proxy: "a" },
    envs: { A: { value: "", command: "id" } },
  };
  const merged = merge([{ file: "sandbox.toml", own: false, settings }]);
  assert.deepEqual(configRequests({ ...resolved, merged }), [
    'set devices to ["/dev/kvm"]',
    'set network.proxy to "a"',
    'set envs.A.command to "id"',
  ]);
});
