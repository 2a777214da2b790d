/** A migration that is killed, at one call of the engine after another, loses nothing. */

import assert from "node:assert/strict";
import { ENGINE } from "../lab/mod.ts";
import { approvedBy, commit, FIRST, leftovers, RELEASES } from "../lab/releases.ts";
import { PAIR, slowOn, testOn } from "../lab/setups.ts";

const MODES = {
  live: "",
  copy: 'workspace.exclude = [".env"]',
  snapshot: 'workspace.mode = "snapshot"\npromotion.mode = "review"',
};

/** In the order in which they come. Each is killed before the call, and the next time after it. */
const CALLS = ["stop", "volume create", "commit", "run --rm", "image rm", "__copy", "rm"];

/** Kills the command that first makes this call. Says whether there was one. */
async function killAt(box, call, isAfter) {
  const [pid, mark] = [`${box.folder}/pid`, `${box.folder}/killed`];
  const env = box.shim(
    ENGINE,
    `[[ " $* " == *" ${call} "* && ! -e ${mark} ]] || exec $real "$@"
    : >${mark}; ${isAfter ? '$real "$@" </dev/null >/dev/null;' : ""} kill -9 $(cat ${pid})`,
  );
  const script = `rm -f ${mark}; echo $$ >${pid}; exec sandbox run true`;
  const { code, stderr } = await box.exec(["sh", "-c", script], { env });
  assert.ok(code === 0 || box.has("../killed"), `${call}: ${stderr}`);
  return code !== 0;
}

for (const release of RELEASES) {
  for (const [mode, config] of Object.entries(MODES)) {
    for (const state of ["running", "stopped"]) {
      const isUsual = release === FIRST && mode === "copy" && state === "running";
      const setups = isUsual ? ["docker-member", ...slowOn("podman-rootless")] : slowOn(...PAIR);
      testOn(setups, `${release}, ${mode}, ${state}: killed in mid-migration`, async () => {
        await using box = await approvedBy(release, { "sandbox.toml": config, gone: "" });
        await box.old(`sandbox run sh -ec 'echo kept >~/mark; ${commit("work")}'`);
        if (state === "stopped") Deno.kill(box.supervisor(), "SIGKILL");
        await box.directly("echo loose >loose; echo changed >README; rm gone");
        if (state === "stopped") await box.old("sandbox stop");
        const slot = box.record().folder.split("/").at(-1);
        const isOld = () => box.record().version === 1;

        const calls = CALLS.filter((call) =>
          call === "stop"
            ? state === "running"
            : call === "__copy"
            ? mode === "copy"
            : call === "rm" || release === FIRST
        );
        for (const call of calls) {
          for (const isAfter of call === "rm" ? [true] : [false, true]) {
            assert.ok(await killAt(box, call, isAfter), `${call} was never called`);
          }
          if (call === "stop" || call === "commit") assert.ok(isOld(), "the record comes last");
        }
        assert.equal(
          await box.inside("cat ~/mark loose README; git log -1 --format=%s; test ! -e gone"),
          "kept\nloose\nchanged\nwork",
        );
        if (mode === "snapshot") assert.equal((await box.json("status")).promotion.pending, 1);
        else assert.equal(await box.host("cat loose; git log -1 --format=%s"), "loose\nwork");
        await box.ok("down --discard-pending");
        assert.deepEqual(await leftovers(box, slot), []);
      });
    }
  }
}
