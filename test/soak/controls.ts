/** Shows that the soak's own checks can fail. */

import assert from "node:assert/strict";
import { asRoot } from "../lab/mod.ts";
import { unguarded, watchLeftovers } from "./machine.ts";
import { subject } from "./subject.ts";

export function* controls() {
  yield ["an open LAN, lost work and leftovers are each seen", async () => {
    const leftovers = watchLeftovers();
    await using it = await subject("snapshot");
    await it.box.ok("up");
    await it.work();
    await it.assertRecovered();
    assert.match(leftovers().join("\n"), /__supervise/);

    await it.box.host("git reset -q --hard HEAD^");
    await assert.rejects(it.assertRecovered(), /- +'work-0'/);
    await it.box.directly("rm loose-work-0");
    await assert.rejects(it.assertRecovered(), /loose-work-0: No such file/);

    assert.deepEqual(await unguarded(), []);
    await asRoot('nsenter -t "$1" -n nft flush ruleset', `${it.box.record().running.main.pid}`);
    assert.equal((await unguarded()).length, 1);
  }];
}
