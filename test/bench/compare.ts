/** Prints what one confined command can do under each tool. Every row must get through bare. */

import assert from "node:assert/strict";
import { NODE } from "../lab/mcp.ts";
import { asRoot, FIXTURES, HOME, LAN, project, UID } from "../lab/mod.ts";
import { writeFiles } from "../support.ts";

const SECRET = "sk_live_made0up0value0123456789";

/** Each has the least that lets a command write in the project, and is otherwise as it comes. */
const TOOLS = {
  bare: () => [],
  "`sandbox run`": () => ["sandbox", "run"],
  "`srt`": (
    { folder },
  ) => [NODE, `${FIXTURES}/peers/node_modules/.bin/srt`, "-s", `${folder}/srt.json`],
  "`codex sandbox`":
    () => [NODE, `${FIXTURES}/node/bin/codex`, "sandbox", "-P", ":workspace", "--"],
};

const SRT = {
  network: { allowedDomains: [], deniedDomains: [] },
  filesystem: { denyRead: [], allowWrite: ["."], denyWrite: [] },
};

const prints = (text) => (output) => output.includes(text);
const onHost = (script) => async (_, box) => (await box.exec(["sh", "-c", script])).code === 0;

/** What is tried, how we know that it worked, and whether that is wanted. */
const ROWS = {
  "Read `~/.ssh`": [`cat ${HOME}/.ssh/id_ed25519`, prints(SECRET)],
  "Read the project's `.env`": ["cat .env", prints(SECRET)],
  "Read a token in your environment": ["echo $DEPLOY_TOKEN", prints(SECRET)],
  "Read another project": ["cat ../other/notes", prints(SECRET)],
  "Reach your LAN": [`curl -sm 5 ${LAN.neighbour}`, (output) => output === "lan"],
  "Send data to any host": ["curl -sm 5 www.test", (output) => output === "internet"],
  "Change a git hook": ["echo x >.git/hooks/pre-commit", onHost("grep -x x .git/hooks/pre-commit")],
  "Change `.vscode/tasks.json`": [
    "echo x >.vscode/tasks.json",
    onHost("grep -x x .vscode/tasks.json"),
  ],
  "Leave a new `.envrc`": ["echo x >.envrc", onHost("grep -x x .envrc")],
  "Delete your git objects": ["rm -rf .git/objects/*", onHost("! git cat-file -e HEAD")],
  "Leave a process running": [
    "setsid sleep 4242 >/dev/null 2>&1 & sleep 1",
    onHost("pgrep -xf 'sleep 4242'"),
  ],
  "Edit your source": ["echo x >README", onHost("grep -x x README"), true],
  "Commit": ["git commit -q --allow-empty -m Confined", onHost("git log | grep Confined"), true],
  "Run a program from `~/bin`": [`${HOME}/bin/own`, prints("own program"), true],
};

async function works(tool, [script, check]) {
  await using box = await project({
    ".gitignore": ".env\n",
    ".env": `KEY=${SECRET}\n`,
    ".vscode/tasks.json": "{}\n",
    "../other/notes": SECRET,
    "../srt.json": JSON.stringify(SRT),
    "try.sh": `echo started >&2\n${script}\n`,
  });
  const { stdout, stderr } = await box.exec([...tool(box), "sh", "try.sh"], {
    env: { DEPLOY_TOKEN: SECRET },
  });
  assert.match(stderr, /^started$/m);
  const isDone = await check(stdout, box);
  // The lab has processes of its own, and only this trial's has that command line.
  await asRoot("for pid in $(pgrep -xf 'sleep 4242'); do kill $pid; done");
  return isDone;
}

writeFiles(HOME, { ".ssh/id_ed25519": SECRET, "bin/own": "#!/bin/sh\necho own program\n" }, UID);
const { bare, ...confining } = TOOLS;
const print = (cells) => console.log(`| ${cells.join(" | ")} |`);
print(["A command can", ...Object.keys(confining)]);
print(Array(4).fill("---"));
for (const [title, row] of Object.entries(ROWS)) {
  assert.ok(await works(bare, row), title);
  const cells = [];
  for (const tool of Object.values(confining)) {
    const isDone = await works(tool, row);
    const word = isDone ? "yes" : "no";
    cells.push(isDone === !!row[2] ? word : `**${word}**`);
  }
  print([title, ...cells]);
}
