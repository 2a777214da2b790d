import assert from "node:assert/strict";
import { list } from "../../lib/files.ts";
import { StoredSession } from "../../src/sessions/record.ts";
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

Deno.test("a record of the first release is read, and one with a wrongly typed field is not", () => {
  const record = { version: 1, id: "a", ...about, startedAt: "2026", made: ["logs/"] };
  using scratch = scratchFolder({
    "old/session.json": JSON.stringify(record),
    "odd/session.json": JSON.stringify({ ...record, project: 1 }),
  });
  assert.equal(StoredSession.read(`${scratch.path}/old`).record.anchor, "/project");
  assert.throws(() => StoredSession.read(`${scratch.path}/odd`), /is damaged/);
});
