import assert from "node:assert/strict";
import { list } from "../../lib/files.ts";
import { Session } from "../../src/sessions/session.ts";
import { discardSession, findSession, sessionIn } from "../../src/sessions/store.ts";
import { scratchFolder } from "../support.ts";

const about = { kind: "agent", project: "/project" };

Deno.test("a link that the agent puts in a session's folder is never followed", () => {
  using scratch = scratchFolder({ "home/profile": "mine", "home/fs.stderr": "mine" });
  const [root, folder, home] = ["root", "session", "home"].map((it) => `${scratch.path}/${it}`);
  {
    using session = Session.begin(about, root, folder);
    session.serverLog("fs");
    assert.throws(() => Session.resume(sessionIn(folder), about), /still running/);
    Deno.renameSync(`${folder}/logs`, `${folder}/aside`);
    Deno.symlinkSync(home, `${folder}/logs`);
    assert.throws(() => session.serverLog("other"), /behind a link/);
  }
  Deno.removeSync(`${folder}/transcript.jsonl`);
  Deno.symlinkSync(`${home}/profile`, `${folder}/transcript.jsonl`);
  assert.throws(() => Session.resume(sessionIn(folder), about), /not a plain file/);
  discardSession(findSession([root], "T"));
  assert.deepEqual([list(root), list(folder)], [[], ["aside", "logs"]]);
  assert.deepEqual(list(home).map((it) => Deno.readTextFileSync(`${home}/${it}`)), [
    "mine",
    "mine",
  ]);
});

Deno.test("a newer session is refused, and a file of the user's is not taken over", () => {
  using scratch = scratchFolder({ "new/session.json": '{"version":2}', "own/logs/fs.stderr": "" });
  assert.throws(() => sessionIn(`${scratch.path}/new`), /newer sandbox/);
  using session = Session.begin(about, `${scratch.path}/root`, `${scratch.path}/own`);
  assert.throws(() => session.serverLog("fs"), /exists already/);
});
