/** A sandbox with an agent's work in it, and the three questions asked after every fault. */

import assert from "node:assert/strict";
import { list } from "../../lib/files.ts";
import { waitFor } from "../../lib/time.ts";
import { INTERNET, LAN, project } from "../lab/mod.ts";
import { kill, RUNTIME, unguarded, watchLeftovers } from "./machine.ts";
import { expect } from "./trial.ts";

export const WORKSPACES = {
  live: "",
  snapshot: 'workspace.mode = "snapshot"',
  excludes: 'workspace.exclude = [".env"]',
};

export const NETWORKS = {
  default: "",
  audit: 'network.mode = "audit"',
  filter: `network.mode = "filter"\nnetwork.allow = ["${INTERNET.v4}:80"]`,
  none: 'network.mode = "none"',
};

/** Between them, these two have every background process and every stored file. */
export const KINDS = { snapshot: "default", excludes: "filter" };

export async function expectClosed() {
  const open = await unguarded();
  expect(!open.length, `the LAN is open to: ${open.join(", ")}`);
}

export async function expectNoLeftovers(boxes, leftovers) {
  await waitFor(() => !leftovers().length, 10_000);
  const left = leftovers();
  for (const box of boxes) {
    const label = `--filter=label=sandbox.project=${box.root}`;
    left.push(await box.engine("volume", "ls", "--quiet", label));
  }
  // Throwaway containers have no label.
  left.push(await boxes[0].engine("ps", "--all", "--format={{.Names}} {{.Status}} {{.Command}}"));
  left.push(...list(`${boxes[0].state}/sandboxes`));
  expect(!left.some(Boolean), `left after down:\n${left.filter(Boolean).join("\n")}`);
}

class Subject {
  #leftovers = watchLeftovers();
  /** Each round of work is a commit, and a file that is not committed. */
  rounds = [];

  constructor(box, workspace) {
    this.box = box;
    this.isSnapshot = workspace === "snapshot";
  }

  killSupervisor() {
    return kill([this.box.supervisor()]);
  }

  async work(more = "true") {
    const name = `work-${this.rounds.length}`;
    await this.box.directly(
      `echo ${name} >${name}; echo ${name} >>README; ${more}
      git add README work-*; git commit -qm ${name}; echo ${name} >loose-${name}`,
    );
    this.rounds.push(name);
  }

  /** With the supervisor dead, the work is sure to exist in the sandbox alone. */
  async workUnseen() {
    await this.killSupervisor();
    await this.work();
  }

  /** `down` rightly refuses a snapshot with files that are not committed. */
  async commitLooseWork() {
    if (this.isSnapshot) await this.box.directly("git add -A; git commit -q --allow-empty -m rest");
  }

  get #readLoose() {
    return `cat /dev/null ${this.rounds.map((name) => `loose-${name}`).join(" ")}`;
  }

  async #assertCommitsArrived() {
    const { box, rounds } = this;
    const subjects = await box.host("git fsck --no-dangling >&2; git log --reverse --format=%s");
    assert.deepEqual(subjects.split("\n").filter((it) => it.startsWith("work-")), rounds);
    assert.equal(box.read("README"), ["hello", ...rounds, ""].join("\n"));
    assert.equal(box.read("mine"), "the user's own\n");
    const untidy = await box.host("git status --porcelain; find .git -name '*.lock'");
    assert.deepEqual(untidy.split("\n").filter((it) => !/^\?\? (mine|loose-)/.test(it)), []);
  }

  /** The next command works, behind the firewall, and finds all of the work. */
  async assertRecovered() {
    const reach = `curl -s -m 5 ${INTERNET.v4}; curl -s -m 5 ${LAN.router} || echo ' only'`;
    assert.equal(
      await this.box.inside(`${reach}; ${this.#readLoose}`),
      ["internet only", ...this.rounds].join("\n"),
    );
    await this.box.ok("sync");
    await this.#assertCommitsArrived();
  }

  /** `down` brings all of the work to the user, and leaves nothing else. */
  async assertGoesDown() {
    await this.box.ok("down");
    await this.#assertCommitsArrived();
    assert.equal(await this.box.host(this.#readLoose), this.rounds.join("\n"));
    await this.expectGone();
  }

  expectGone() {
    return expectNoLeftovers([this.box], this.#leftovers);
  }

  async finish() {
    await this.assertRecovered();
    await this.commitLooseWork();
    await this.assertGoesDown();
  }

  /** What one trial leaves must not be held against the next. */
  async [Symbol.asyncDispose]() {
    const ids = await this.box.engine("ps", "--all", "--quiet");
    if (ids) await this.box.engine("rm", "--force", ...ids.split("\n")).catch(() => {});
    await this.box[Symbol.asyncDispose]();
  }
}

export async function subject(workspace, network = KINDS[workspace], more = "") {
  const box = await project({
    "sandbox.toml": [
      WORKSPACES[workspace],
      NETWORKS[network],
      'commands.start = ["true"]',
      more,
    ].join("\n"),
  });
  box.env.XDG_RUNTIME_DIR = RUNTIME;
  box.write({ mine: "the user's own\n" });
  await box.ok("trust --yes");
  return new Subject(box, workspace);
}
