/** The workers, with real shells of this machine in place of a container's. They read Linux's /proc. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat } from "../../lib/bytes.ts";
import { which } from "../../lib/process.ts";
import { Pool } from "../../src/inside/pool.ts";
import { eventually, forAll, scratchFolder } from "../support.ts";

const encode = (text) => new TextEncoder().encode(text);
const NOTHING = new Uint8Array();

const stateOf = (pid) =>
  Deno.readTextFile(`/proc/${pid}/stat`).then((text) => text.split(") ")[1][0], () => "Z");
const ends = (pid) => eventually(`${pid} has ended`, async () => await stateOf(pid) === "Z");

async function begin(pool, script, job = { input: NOTHING }) {
  const chunks = { stdout: [], stderr: [] };
  const text = (stream) => new TextDecoder().decode(concat(chunks[stream])).trim();
  const started = await pool.start(
    { argv: ["/bin/sh", "-c", script], env: {}, ...job },
    (chunk, stream) => chunks[stream].push(chunk),
  );
  return {
    ...started,
    line: () => eventually("it has printed", () => text("stdout")),
    result: started.exited.then((code) => ({
      code,
      bytes: concat(chunks.stdout),
      stdout: text("stdout"),
      stderr: text("stderr"),
    })),
  };
}

for (const shell of Deno.build.os === "linux" ? ["dash", "bash", "busybox"] : []) {
  const options = { sanitizeOps: false, sanitizeResources: false };
  Deno.test(`workers under ${shell}`, options, async (t) => {
    using folder = scratchFolder();
    Deno.symlinkSync(which(shell), `${folder.path}/sh`);
    const open = () => new Pool(([, ...args]) => [`${folder.path}/sh`, ...args]);
    let pool = open();
    const run = async (script, job) => (await begin(pool, script, job)).result;
    const worker = async () => Number((await run("echo $PPID")).stdout);
    const answering = () => worker().then(async (pid) => await pool.isAnswering() && pid);
    const keptWorker = () =>
      eventually("a worker is kept", async () => {
        const pid = await answering();
        return await answering() === pid && pid;
      });

    await t.step("arguments, variables, short input and codes arrive as they are", async () => {
      const word = fc.string({ unit: fc.constantFrom(..."a'\"\\$`\n %-é\x01\x7f") });
      const input = fc.oneof(fc.uint8Array(), word.map(encode));
      await forAll(
        fc.asyncProperty(word, word, input, fc.nat(255), async (arg, value, input, code) => {
          const script = `printf %s "$1$VALUE"; cat; echo apart >&2; exit ${code}`;
          const argv = ["/bin/sh", "-c", script, "sh", arg];
          const result = await run("", { argv, env: { VALUE: value }, input });
          assert.deepEqual(result.bytes, concat([encode(arg + value), input]));
          assert.deepEqual([result.stderr, result.code], ["apart", code]);
        }),
        15,
      );
      await assert.rejects(run("echo \0"), /NUL/);
    });

    await t.step(
      "long input arrives whole and keeps its worker, and unread is never run",
      async () => {
        const [kept, input] = [
          await keptWorker(),
          Uint8Array.from({ length: 300_001 }, (_, at) => at),
        ];
        assert.deepEqual((await run("cat", { input })).bytes, input);
        const after = await run("cat >/dev/null; echo $PPID", { input });
        assert.equal(after.stdout, `${kept}`);
        const lines = encode(`touch ${folder.path}/ran\n`.repeat(20_000));
        const { stdout, code } = await run("echo $PPID; exit 3", { input: lines });
        assert.equal(code, 3);
        await ends(stdout);
        assert.throws(() => Deno.statSync(`${folder.path}/ran`));
        assert.equal((await run("echo next")).stdout, "next");
      },
    );

    await t.step("no signal is ignored, and the shell adds no remark", async () => {
      for (const [name, code] of [["INT", 130], ["QUIT", 131], ["KILL", 137]]) {
        const result = await run(`ulimit -c 0; kill -s ${name} $$; echo ignored`);
        assert.deepEqual([result.code, result.stdout, result.stderr], [code, "", ""]);
      }
      assert.equal((await run("trap '' TERM; kill 0; exit 3")).code, 3);
    });

    await t.step("input that a command leaves unread is never run", async () => {
      const job = await begin(pool, "echo $PPID; read -r _", {});
      await job.write(encode(`first\n${`touch ${folder.path}/ran\n`.repeat(3)}`));
      await ends((await job.result).stdout);
      assert.throws(() => Deno.statSync(`${folder.path}/ran`));
    });

    await t.step("what a command leaves behind stays, and its worker does not", async () => {
      for (const left of ["sleep 60 >/dev/null 2>&1", "setsid sleep 60"]) {
        const [shell, sleeper] = (await run(`${left} & echo $PPID $!`)).stdout.split(" ");
        await ends(shell);
        assert.notEqual(await stateOf(sleeper), "Z");
        Deno.kill(Number(sleeper));
      }
      await ends((await run("echo $PPID; dd oflag=nonblock status=none")).stdout);
    });

    await t.step("only an answer shows that a worker is there", async () => {
      pool.close();
      pool = open();
      assert.equal(await pool.isAnswering(), false);
      const kept = await keptWorker();
      Deno.kill(kept, "SIGSTOP");
      await eventually("it has stopped", async () => await stateOf(kept) === "T");
      assert.equal(await pool.isAnswering(), false);
      Deno.kill(kept, "SIGCONT");
    });

    await t.step("a worker that was killed or stopped is replaced", async () => {
      for (const name of ["SIGKILL", "SIGSTOP"]) {
        pool.close();
        pool = open();
        const first = await keptWorker();
        Deno.kill(first, name);
        assert.equal((await run(`echo >>${folder.path}/${name}`)).code, 0);
        await ends(first);
        assert.equal(Deno.readTextFileSync(`${folder.path}/${name}`), "\n");
      }
      const orphan = await run("echo $$; kill -s KILL $PPID; exec sleep 60 >&- 2>&-");
      assert.equal(orphan.code, 137);
      await ends(orphan.stdout);
    });

    await t.step("a signal or an end reaches one command, with all that it started", async () => {
      const stubborn = "trap '' HUP TERM; sleep 60 & echo $!; wait";
      const [ended, other, polite] = await Promise.all(
        [stubborn, stubborn, "trap 'exit 7' TERM; echo ready; sleep 60 & wait"]
          .map((script) => begin(pool, script)),
      );
      await Promise.all([ended, other, polite].map((job) => job.line()));
      await polite.signal("TERM");
      assert.equal(await polite.exited, 7);
      await ended.end();
      await ends(await ended.line());
      assert.notEqual(await stateOf(await other.line()), "Z");
      pool.close();
      await ends(await other.line());
    });
  });
}
