/** A full disk under the state folder, and under the project. */

import { expectAdvice } from "./advice.ts";
import { smallDisk } from "./machine.ts";
import { expectClosed, KINDS, subject } from "./subject.ts";
import { expect } from "./trial.ts";

const FULL = /no space left|could not be brought in step|would lose/i;

/** It packs to nearly nothing, so on a nearly full disk the commit fits and the file does not. */
const LARGE_FILE = "yes | head -c 1000000 >work-large";

async function whileWorking(workspace, place, spareKb) {
  await using it = await subject(workspace);
  const { box } = it;
  await using disk = await smallDisk(place === "state" ? box.state : box.root);
  // On its new disk it is another project.
  await box.ok("trust --yes");
  await box.ok("up");
  // With the supervisor dead, a copy's work is still to cross when the disk is full.
  if (!it.isSnapshot) await it.killSupervisor().then(() => it.work(LARGE_FILE));
  await disk.fill(spareKb);
  if (it.isSnapshot) await it.work(LARGE_FILE);
  const refused = [];
  for (const command of ["run true", "sync", "status", "down", "stop", "up"]) {
    const result = await box.sandbox(command);
    expectAdvice(command, result, FULL);
    if (result.code) refused.push(command);
    if (command === "stop") {
      expect(!await box.engine("ps", "--quiet"), "stop left a container running");
    }
    await expectClosed();
  }
  // `down` may refuse on account of the uncommitted work alone.
  expect(refused.some((it) => it !== "down"), "no command noticed the full disk");
  await disk.free();
  await it.finish();
  expect(box.read("work-large").length === 1e6, "the large file was cut short");
  return `refused ${refused.join(", ")}`;
}

async function fromNothing(workspace) {
  await using it = await subject(workspace);
  await using disk = await smallDisk(it.box.state);
  await disk.fill();
  const result = await it.box.sandbox("up");
  expect(result.code, "up did not notice the full disk");
  expectAdvice("up", result, FULL);
  await expectClosed();
  await disk.free();
  await it.box.ok("up");
  await it.work();
  await it.finish();
}

export function* disk() {
  for (const workspace of Object.keys(KINDS)) {
    yield [`${workspace}, state full before up`, () => fromNothing(workspace)];
    yield [`${workspace}, state full`, () => whileWorking(workspace, "state", 0)];
    yield [`${workspace}, project full`, () => whileWorking(workspace, "project", 0)];
  }
  yield ["snapshot, project full in mid-file", () => whileWorking("snapshot", "project", 256)];
}
