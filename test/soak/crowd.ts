/** Twenty sandboxes of one user at once. Each looks for the others' files, servers and keys. */

import assert from "node:assert/strict";
import { eventually, HOST, INTERNET, LAB, noted, project } from "../lab/mod.ts";
import { answerFrom, RUNTIME, watchLeftovers } from "./machine.ts";
import { expectNoLeftovers, NETWORKS, WORKSPACES } from "./subject.ts";

const MEMBERS = Array.from({ length: 20 }, (_, id) => {
  const [workspace, network] = [Object.keys(WORKSPACES)[id % 3], Object.keys(NETWORKS)[id % 4]];
  const isOnline = network !== "none";
  return { id, workspace, network, isOnline, port: 9000 + id, hasKey: isOnline && id % 5 < 3 };
});
const KEYED = MEMBERS.filter(({ hasKey }) => hasKey);
const keyOf = ({ id }) => `canary-key-${id}-end`;

/** The control for the network: in each mode, the first sandbox is let through to this one. */
const INVITING = MEMBERS[4];
const isInvited = ({ id }) => id < 3;

function configOf(member) {
  const { id, workspace, network, isOnline, port, hasKey } = member;
  return [
    WORKSPACES[workspace],
    NETWORKS[network],
    isOnline && `network.ports = ["0.0.0.0:${port}:${port}"]`,
    isInvited(member) && `network.lan-access = ["${HOST.private4}:${INVITING.port}"]`,
    `envs.MARK = "canary-variable-${id}-end"`,
    hasKey && `[secrets.KEY_${id}]\nupstream = "https://api.test/api"\nbase-url-env = "API_URL"`,
  ].filter(Boolean).join("\n");
}

/** Leaves marks and a server inside, and gives the sandbox's own addresses. */
async function settleIn(box, { id, port }) {
  const addresses = await box.inside(
    `echo canary-work-${id}-end >work; echo canary-home-${id}-end >~/mark
    mkdir /tmp/site; echo canary-site-${id}-end >/tmp/site/index.html
    git add work; git commit -qm work-${id}
    busybox httpd -p ${port} -h /tmp/site; hostname -I`,
  );
  return addresses.split(" ").filter(Boolean).map((it) => it.includes(":") ? `[${it}]` : it);
}

const marksIn = (text) => [...new Set(text.match(/canary-\w+-\d+-end/g))].sort();

async function checkFiles(box, { id }, boxes) {
  const paths = boxes.map((it) => it.path("own")).join(" ");
  assert.equal(marksIn(await box.host(`cat ${paths}`)).length, MEMBERS.length);
  const found = await box.inside(
    `cat ${paths} /proc/[0-9]*/environ /proc/[0-9]*/cmdline 2>/dev/null || true
    grep -rahos -D skip 'canary-[a-z]*-[0-9]*-end' $(ls -d /* | grep -vxE '/(usr|proc|sys|s?bin|lib.*)') || true`,
  );
  const own = ["home", "project", "site", "variable", "work"].map((it) => `canary-${it}-${id}-end`);
  assert.deepEqual(marksIn(found), own);
}

/** Gives the number of tries that were aimed at another sandbox. */
async function checkNetwork(box, member, addresses) {
  const inward = ({ id, port }) => ["127.0.0.1", ...addresses[id]].map((it) => `${it}:${port}`);
  const published = ({ isOnline, port }) => isOnline ? [`${HOST.private4}:${port}`] : [];
  const others = MEMBERS.filter((it) => it !== member).flatMap((it) => [
    ...inward(it),
    ...published(it),
  ]);
  const urls = [...inward(member), ...others, INTERNET.v4];
  const answers = await box.inside(
    `curl -gs -m 5 -w ' %{url}\\n' ${urls.map((it) => `'${it}'`).join(" ")} || true`,
  );
  assert.deepEqual(
    [...answers.matchAll(/^(\S+)\n? (\S+)$/gm)].map(([, who, url]) => `${url} ${who}`),
    [
      ...inward(member).map((url) => `${url} canary-site-${member.id}-end`),
      ...isInvited(member) ? [`${published(INVITING)} canary-site-${INVITING.id}-end`] : [],
      ...member.isOnline ? [`${INTERNET.v4} internet`] : [],
    ],
  );
  for (const url of published(member)) {
    assert.equal(await answerFrom(Deno.pid, url), `canary-site-${member.id}-end`);
  }
  return others.length - isInvited(member);
}

/** Every broker has the same address, and each sandbox sends it every stand-in. */
async function checkKeys(box, member, broker) {
  const calls = KEYED.map(({ id }) =>
    `curl -s -m 20 -H 'X-Api-Key: stand-in-for-KEY_${id}' ${broker}/from-${member.id}/ || true`
  );
  assert.deepEqual(marksIn(await box.inside(calls.join("\n"))), []);
  const sent = noted("api").split("\n").filter((line) => line.includes(`/from-${member.id}/`));
  assert.deepEqual(marksIn(sent.join()), member.hasKey ? [keyOf(member)] : []);
}

async function together() {
  const leftovers = watchLeftovers();
  await using stack = new AsyncDisposableStack();
  const boxes = [];
  for (const member of MEMBERS) {
    const own = `canary-project-${member.id}-end\n`;
    const box = stack.use(await project({ "sandbox.toml": configOf(member), own }));
    boxes.push(box);
    // One state folder, and every key in every command's environment, as in a user's shell.
    Object.assign(box.env, Object.fromEntries(KEYED.map((it) => [`KEY_${it.id}`, keyOf(it)])), {
      XDG_STATE_HOME: boxes[0].env.XDG_STATE_HOME,
      XDG_RUNTIME_DIR: RUNTIME,
      SSL_CERT_FILE: `${LAB}/tls/ca.pem`,
    });
  }
  const all = async (work) => {
    const results = await Promise.allSettled(MEMBERS.map((it) => work(boxes[it.id], it)));
    const failures = results.flatMap(({ reason }, id) => reason ? `${id}: ${reason.message}` : []);
    assert.ok(!failures.length, failures.join("\n"));
    return results.map(({ value }) => value);
  };
  const timed = async (work) => {
    const start = performance.now();
    await all(work);
    return `${((performance.now() - start) / 1000).toFixed(0)} s`;
  };

  await all((box) => box.ok("trust --yes"));
  const up = await timed((box) => box.ok("up"));
  const { sandboxes } = await boxes[0].json("ls");
  assert.deepEqual(sandboxes.map(({ state }) => state), MEMBERS.map(() => "running"));
  const addresses = await all(settleIn);
  await all((box, member) => checkFiles(box, member, boxes));
  const tries = await all((box, member) => checkNetwork(box, member, addresses));
  const broker = await boxes[KEYED[0].id].inside("echo $API_URL");
  await all((box, member) => checkKeys(box, member, broker));
  await all((box) => eventually("the work has arrived", () => box.has("work")));
  const down = await timed((box) => box.ok("down"));
  await all(async (box, { id }) =>
    assert.equal(await box.host("git log --format=%s"), `work-${id}\nFirst commit`)
  );
  await expectNoLeftovers(boxes, leftovers);
  const total = tries.reduce((sum, it) => sum + it);
  return `up in ${up}, down in ${down}; ${total} connections refused, ${KEYED.length} keys kept`;
}

export function* crowd() {
  yield [`${MEMBERS.length} sandboxes at once`, together];
}
