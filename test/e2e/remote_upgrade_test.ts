import assert from "node:assert/strict";
import { FIXTURES } from "../lab/mod.ts";
import { commit, leftovers, SECOND } from "../lab/releases.ts";
import { remoteProject } from "../lab/remote.ts";
import { remoteOr, testOnlyOn } from "../lab/setups.ts";

testOnlyOn(
  remoteOr("docker-remote"),
  "the last release's sandbox on a remote engine is migrated",
  async () => {
    await using box = await remoteProject({});
    const old = `${FIXTURES}/released-${SECOND}/sandbox`;
    await box.host(
      `${old} run sh -ec '${commit("one")}; echo kept >~/note'; ${old} run --detach sleep 500`,
    );
    await box.fails("run true", 125, /That would end:\n.*sleep 500/s);
    await box.ok("stop");
    assert.equal(await box.inside("cat one ~/note; git status --short"), "one\nkept");
    const { id } = await box.json("status");
    assert.notDeepEqual(await leftovers(box, id), []);
    await box.ok("down");
    assert.deepEqual(await leftovers(box, id), []);
  },
);
