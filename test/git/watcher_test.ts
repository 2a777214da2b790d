import assert from "node:assert/strict";
import { waitFor } from "../../lib/time.ts";
import { InnerWatcher } from "../../src/git/watcher.ts";
import { pair } from "../workspace/snapshot/fixture.ts";

Deno.test("the watcher tells which git folders have changed", async () => {
  using it = await pair();
  using watcher = await InnerWatcher.start(it.inner.runner);
  const folders = [`${it.inner.worktree}/.git`, `${it.snapshot.settings.root}/.git`];
  assert.deepEqual(await watcher.changed(folders), [true, true]);
  assert.ok(await waitFor(async () => `${await watcher.changed(folders)}` === "false,false", 5000));
  it.agent("git branch deep/down");
  assert.deepEqual(await watcher.changed(folders), [true, false]);
});

Deno.test("the watcher gives each tip of main, packed or not, until it is disposed", async () => {
  using it = await pair();
  using watcher = await InnerWatcher.start(it.inner.runner, it.inner.worktree);
  const tips = watcher.tips();
  for (const script of [":", "put c 1", "put d 1; git pack-refs --all"]) {
    const tip = it.agent(`${script}; git rev-parse main`);
    assert.equal((await tips.next()).value, tip);
  }
  watcher[Symbol.dispose]();
  assert.ok((await tips.next()).done);
});

Deno.test("no script that runs in a snapshot gives our name away", () => {
  const scripts = `git/inner_prelude git/pack git/watch git/loose_checks git/loose_search
    workspace/snapshot/seed workspace/snapshot/offer workspace/snapshot/heads`.split(/\s+/);
  for (const name of scripts) {
    const text = Deno.readTextFileSync(new URL(`../../src/${name}.sh`, import.meta.url));
    assert.doesNotMatch(text, /sandbox|agent|promot/i, name);
  }
});
