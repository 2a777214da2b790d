/** `kill -9` of the CLI, the supervisor or the engine, at a set point in each lifecycle step. */

import assert from "node:assert/strict";
import { join } from "node:path";
import { isLocked } from "../../lib/lock.ts";
import { asRoot, ENGINE, eventually } from "../lab/mod.ts";
import { expectAdvice } from "./advice.ts";
import { kill, processes } from "./machine.ts";
import { expectClosed, KINDS, subject } from "./subject.ts";

/** Calls at which a step is held: just after they return, or just before they are made. */
const POINTS = {
  "the holder runs": { after: "run --detach .*-net(work)? " },
  "the container runs": { after: "run --detach .*--init" },
  "the holder runs again": { after: " start " },
  "its first worker": { before: " /bin/sh -s " },
  "the container has stopped": { after: " stop -t 10 " },
  "the containers are gone": { after: " rm --force " },
  "removing the volume": { before: " volume rm " },
  "files moved, branch not": { before: " update-ref -m ", program: "git" },
  "the copy server starts": { before: " __copy " },
};

/** Stops the first call that matches until `released` appears. */
function holdAt(box, { before, after, program = ENGINE }) {
  const hold = `mkdir ${box.folder}/held 2>/dev/null &&
    until [ -e ${box.folder}/released ] || [ ! -d ${box.folder} ]; do sleep 0.05; done`;
  // A call that was held back is never made if its caller has died meanwhile.
  const call = before
    ? `caller=$PPID; ${hold}; [ -e /proc/$caller/cwd ] && exec "$real" "$@"`
    : `"$real" "$@"; status=$?; ${hold}; exit $status`;
  return box.shim(
    program,
    `pattern='${before ?? after}'; [[ " $* " =~ $pattern ]] || exec "$real" "$@"\n${call}`,
  );
}

const named = (pattern) =>
  processes().filter(({ command }) => pattern.test(command)).map(({ pid }) => pid);

const VICTIMS = {
  cli: (_, child) => kill([child.pid]),
  async supervisor(it) {
    const file = join(it.box.record().folder, "supervisor.pid");
    await eventually("there is a supervisor", () => isLocked(file) && it.box.supervisor());
    await it.killSupervisor();
  },
  engine: () => kill(named(ENGINE === "docker" ? /^dockerd / : /^\S*conmon /)),
};

/** `[step, command, point]`. Each point is one at which the victim is alive. */
function stepsFor(victim, workspace) {
  const crossing = workspace === "snapshot" ? "files moved, branch not" : "the copy server starts";
  const pick = (points) => points[victim] ?? points.others;
  const starting = { supervisor: ["its first worker"], others: ["the container runs"] };
  const stopped = ["the container has stopped"];
  const hasDaemon = ENGINE === "docker";
  return [
    ["up", "up", pick({ ...starting, cli: ["the holder runs", "the container runs"] })],
    ["run", "run", ["its command runs"]],
    ["stop", "stop", stopped],
    ["start again", "up", pick({ ...starting, others: ["the holder runs again"] })],
    ["rebuild", "up --rebuild", pick({ ...starting, cli: ["the containers are gone"] })],
    ["sync", "sync", [crossing]],
    [
      "down",
      "down",
      pick({
        cli: [...stopped, "removing the volume"],
        engine: hasDaemon ? ["the containers are gone"] : stopped,
        others: stopped,
      }),
    ],
  ].flatMap(([step, command, points]) => points.map((point) => [step, command, point]));
}

async function prepare(it, step, victim) {
  if (step === "up") return;
  await it.box.ok("up");
  const isUnseen = step === "sync" || victim !== "supervisor" && !it.isSnapshot;
  await (isUnseen ? it.workUnseen() : it.work());
  if (step === "start again") await it.box.ok("stop");
  if (step === "down") await it.commitLooseWork();
}

/** Runs the step up to its point, calls `strike`, and lets the step end. */
async function interrupt({ box }, command, point, strike) {
  const isRun = command === "run";
  const args = isRun ? ["run", "sh", "-c", "exec sleep 987"] : command.split(" ");
  const child = box.spawn(["sandbox", ...args], { env: isRun ? {} : holdAt(box, POINTS[point]) });
  await child.stdin.close();
  let result;
  const said = new Response(child.stderr).text();
  child.stdout.pipeTo(new WritableStream());
  child.status.then((status) => result = status);
  const sleeping = () => named(/^sleep 987/);
  await eventually(point, async () => {
    if (result) assert.fail(`${command} ended before "${point}":\n${await said}`);
    return isRun ? sleeping().length : box.has("../held");
  });
  const isCallerDead = await strike(child);
  await expectClosed();
  box.write({ "../released": "" });
  if (isRun && isCallerDead) await eventually("its command ends", () => !sleeping().length, 20);
  else if (isRun && sleeping().length) await kill(sleeping());
  await eventually(`${command} ends`, () => result);
}

async function trial(victim, workspace, step, command, point) {
  await using it = await subject(workspace);
  await prepare(it, step, victim);
  const isDaemon = victim === "engine" && ENGINE === "docker";
  try {
    await interrupt(it, command, point, async (child) => {
      await VICTIMS[victim](it, child);
      return victim === "cli";
    });
    await expectClosed();
    if (isDaemon) {
      expectAdvice("run, with no daemon,", await it.box.sandbox("run true"), /docker/);
    }
  } finally {
    if (isDaemon && !named(/^dockerd /).length) {
      await asRoot('"$1"', join(import.meta.dirname, "../lab/start_docker"));
    }
  }
  if (step === "down") return await it.assertGoesDown();
  if (step === "up") {
    await it.assertRecovered();
    await it.work();
  }
  await it.finish();
}

export function* kills(victim) {
  for (const workspace of Object.keys(KINDS)) {
    for (const [step, command, point] of stepsFor(victim, workspace)) {
      yield [
        `${workspace}, ${step}, ${point}`,
        () => trial(victim, workspace, step, command, point),
      ];
    }
  }
}
