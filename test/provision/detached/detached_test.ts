/** A detached command's shells and its output, with shells of this machine in place of a container's. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat } from "../../../lib/bytes.ts";
import { list, readText } from "../../../lib/files.ts";
import { randomHex } from "../../../lib/hash.ts";
import { run, which } from "../../../lib/process.ts";
import { duration } from "../../../src/cli/parse/run_command.ts";
import { fetchPiece, parseAnswer } from "../../../src/provision/detached/fetch.ts";
import { RunOutput } from "../../../src/provision/detached/output.ts";
import { DetachedRun } from "../../../src/provision/detached/run.ts";
import { launchArgv, RUNS_FOLDER } from "../../../src/provision/detached/runner.ts";
import { eventually, forAll, scratchFolder } from "../../support.ts";

const encode = (text) => new TextEncoder().encode(text);
const SMALL = { kept: 64 * 1024, part: 16 * 1024 };
const numbers = (last) => Array.from({ length: last }, (_, index) => `${index + 1}\n`).join("");

/** All that is kept, which must have no gap after `start`. */
function keptBy(output) {
  const pieces = [];
  const start = output.read(0)?.start ?? 0;
  for (let at = start, piece; (piece = output.read(at)); at += piece.bytes.length) {
    assert.equal(piece.start, at);
    pieces.push(piece.bytes);
  }
  return { start, bytes: concat(pieces), text: new TextDecoder().decode(concat(pieces)) };
}

const isGone = (pid) =>
  Deno.readTextFile(`/proc/${pid}/stat`).then((text) => /\) Z/.test(text), () => true);

for (const shell of Deno.build.os === "linux" ? ["dash", "bash", "busybox"] : []) {
  Deno.test(`a detached command under ${shell}`, async (t) => {
    using scratch = scratchFolder({ "bin/none": "" });
    const [home, bin] = [`${scratch.path}/a home`, `${scratch.path}/bin`];
    const applets = "setsid dd wc head tail mkdir rm sleep seq env cat".split(" ");
    for (const name of shell === "busybox" ? ["sh", ...applets] : ["sh"]) {
      Deno.symlinkSync(which(shell), `${bin}/${name}`);
    }
    const env = { PATH: shell === "busybox" ? bin : `${bin}:/usr/bin:/bin`, HOME: home };
    const exec = (argv) =>
      run(argv.map((it) => it.replaceAll("/bin/sh", `${bin}/sh`)), { env, clearEnv: true });
    const direct = async (script, args) =>
      (await exec(["/bin/sh", "-c", script, "sh", home, ...args])).bytes;

    const launch = async (script, { seconds, limits, args = [] } = {}) => {
      const id = `T${randomHex(8)}`;
      const output = new RunOutput(Deno.makeTempDirSync({ dir: scratch.path }), limits);
      const argv = ["sh", "-c", script, "sh", ...args];
      await exec(launchArgv({ id, home, argv, seconds, limits }));
      const until = (isThere, reach = direct) =>
        eventually(`${script} is there`, async () => {
          const answer = await fetchPiece(reach, id, output).catch(() => undefined);
          const seen = answer && { ...answer, ...keptBy(output) };
          return seen && !seen.hasMore && isThere(seen) && seen;
        });
      const end = (reach) => until(({ state }) => state !== "running", reach);
      return { id, output, until, end, folder: `${home}/${RUNS_FOLDER}/${id}` };
    };

    await t.step("its arguments, both streams, every byte and its code arrive", async () => {
      const script = String.raw`cat; printf %s "$1"; printf '\0\377' >&2; exit 7`;
      const { state, bytes, isWhole } = await (await launch(script, { args: ["a 'b'\n$c"] })).end();
      assert.deepEqual([state, isWhole], [7, true]);
      assert.deepEqual(bytes, concat([encode("a 'b'\n$c"), new Uint8Array([0, 255])]));
    });

    await t.step("output shows at once, and INT is not ignored", async () => {
      const it = await launch(`trap 'exit 9' INT; printf $$; while :; do sleep 0.1; done`);
      const { state, text } = await it.until(({ text }) => text);
      assert.equal(state, "running");
      Deno.kill(Number(text), "SIGINT");
      assert.equal((await it.end()).state, 9);
    });

    await t.step("a signal to its own group does not reach our shells", async () => {
      assert.equal((await (await launch("trap '' TERM; kill 0; exit 4")).end()).state, 4);
    });

    await t.step("answers that are cut short lose and double nothing", async () => {
      const it = await launch("seq 12000", { limits: SMALL });
      let turn = 0;
      const lossy = async (...call) =>
        (await direct(...call)).subarray(0, [5, -1, 1e9][turn++ % 3]);
      const { state, start, text } = await it.end(lossy);
      assert.deepEqual([state, start, text], [0, 0, numbers(12_000)]);
      assert.ok(turn > 3);
    });

    await t.step("past the limit, the end is kept on both sides", async () => {
      const it = await launch("seq 100000", { limits: SMALL });
      await eventually("it has ended", () => readText(`${it.folder}/exit`));
      const { start, text } = await it.end();
      assert.equal(text, numbers(100_000).slice(start));
      for (const folder of [`${it.folder}/output`, it.output.folder]) {
        const size = list(folder).reduce((n, it) => n + Deno.statSync(`${folder}/${it}`).size, 0);
        assert.ok(size >= SMALL.kept && size <= SMALL.kept + 1.25 * SMALL.part, `${size}`);
      }
    });

    await t.step("output that cannot be written is owned up to, and blocks nothing", async () => {
      const script = `cd "$HOME/${RUNS_FOLDER}/$DETACHED_RUN"; rm -r output; seq 50000; exit 5`;
      const { state, isWhole } = await (await launch(script, { limits: SMALL })).end();
      assert.deepEqual([state, isWhole], [5, false]);
    });

    const CHILDREN = `sleep 600 & echo $!
      (setsid sleep 600 & echo $!)
      (env -i PATH="$PATH" sleep 600 & echo $!)`;
    const assertGone = async (text, count) => {
      const gone = await Promise.all(text.match(/^\d+$/gm).map(isGone));
      assert.deepEqual(gone, Array(count).fill(true));
    };

    await t.step("what it leaves behind ends with it", async () => {
      const { state, text } = await (await launch(CHILDREN, { seconds: 600 })).end();
      assert.equal(state, 0);
      await assertGone(text, 3);
    });

    await t.step("a timeout ends it and its children, whatever it answers", async () => {
      const stubborn = shell === "busybox" ? `trap "" TERM;` : "";
      const script = `trap 'echo last words; exit 0' TERM; ${CHILDREN}
        env -i PATH="$PATH" setsid sh -c '${stubborn} exec sleep 600' & echo $!; wait`;
      const { state, text } = await (await launch(script, { seconds: 2 })).end();
      assert.equal(state, "timeout");
      assert.match(text, /last words/);
      await assertGone(text, 4);
    });

    await t.step("a stop's TERM gives no exit code, though the command exits with 0", async () => {
      const it = await launch(
        "trap 'echo last words; exit 0' TERM; echo $PPID $$; while :; do sleep 0.1; done",
      );
      const { text } = await it.until(({ text }) => text.endsWith("\n"));
      for (const pid of text.split(" ")) Deno.kill(Number(pid), "SIGTERM");
      const last = await it.end();
      assert.equal(last.state, "gone");
      assert.match(last.text, /last words/);
    });
  });
}

Deno.test("the host keeps the end of the output within its limit, whatever the gaps", () => {
  const limits = { kept: 100, part: 30 };
  const steps = fc.array(fc.tuple(fc.oneof(fc.constant(0), fc.nat(200)), fc.nat(90)));
  forAll(
    fc.property(steps, (steps) => {
      using scratch = scratchFolder();
      const output = new RunOutput(scratch.path, limits);
      const given = [];
      for (const [gap, length] of steps) {
        const start = output.end + gap;
        const offsets = Array.from({ length }, (_, index) => start + index);
        output.append({ start, bytes: Uint8Array.from(offsets) });
        given.push(...offsets);
      }
      assert.ok(output.size < limits.kept + limits.part);
      for (const offset of given.filter((it) => it >= output.end - limits.kept)) {
        const { start, bytes } = output.read(offset);
        assert.deepEqual([start, bytes[0]], [offset, offset % 256]);
      }
    }),
    20,
  );
});

Deno.test("an answer that is cut, padded, repeated or out of range is refused", () => {
  assert.equal(parseAnswer(encode("255 1 0 10 3\nabc"), 10).state, 255);
  const wrong = ["0 1 0 10 3\nab", "0 1 0 10 3\nabcd", "0 1 0 9 3\nabc", "256 1 0 10 0\n", ""];
  for (const answer of [...wrong, "-0 1 0 10 0\n", `0 1 0 ${"9".repeat(17)} 0\n`]) {
    assert.throws(() => parseAnswer(encode(answer), 10), /no sense|in place of/, answer);
  }
});

Deno.test("a timeout is read in days, hours, minutes and seconds", () => {
  assert.deepEqual(["90", "90s", "45m", "1h30m", "2d"].map(duration), [90, 90, 2700, 5400, 172800]);
  for (const text of ["", "0", "1.5h", "-1", "30m1h", "1h30", "366d", "5ms", "9".repeat(400)]) {
    assert.throws(() => duration(text), /Give a time/, text);
  }
});

Deno.test("a run's record with a field of the wrong type is damaged", () => {
  using scratch = scratchFolder();
  const read = (ending) => {
    const record = { version: 1, sandbox: "a", command: ["true"], ending };
    Deno.writeTextFileSync(`${scratch.path}/run.json`, JSON.stringify(record));
    return new DetachedRun({}, scratch.path).record;
  };
  assert.equal(read({ how: "exited", exitCode: 0, isWhole: true }).ending.exitCode, 0);
  assert.throws(() => read({ how: "exited", exitCode: "0", isWhole: true }), /is damaged/);
});
