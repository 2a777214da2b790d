import { asRoot, FIXTURES, project, SETUP, UID } from "../lab/mod.ts";
import { backToBack, median, medians, report, reportRatio } from "./measure.ts";

const BEFORE_COVERS = `${FIXTURES}/released-051c9b1/sandbox`;
const SAVES = 15;

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** An untidy project, with Next.js and MUI installed. */
async function untidy() {
  const sources = Array.from(
    { length: 1000 },
    (_, n) => [`src/${n % 20}/${n % 200}/${n}.js`, `${n}\n`],
  );
  const settings =
    ".vscode/tasks.json .vscode/settings.json .claude/settings.json .mcp.json .husky/pre-commit";
  const box = await project({
    ".gitignore": "node_modules/\n.env*\n",
    ...Object.fromEntries([...sources, ...settings.split(" ").map((it) => [it, "{}\n"])]),
  });
  box.write({ ".env": "KEY=made-up\n", "src/1/.env.local": "KEY=made-up\n" });
  await asRoot(
    `cp -a ${FIXTURES}/installed/node_modules "$1"; chown -R ${UID}:${UID} "$1/node_modules"`,
    box.root,
  );
  await box.host("git init -q nested");
  return box;
}

async function addedToRun() {
  await using now = await untidy();
  await using before = await untidy();
  const sides = [[now, "sandbox"], [before, BEFORE_COVERS]];
  for (const flags of [[], ["--checkpoint"]]) {
    const runs = sides.map(([box, program]) => () =>
      backToBack(box, [program, "run", ...flags, "true"])
    );
    for (const run of runs) await run();
    const [ours, theirs] = await medians(7, runs);
    const what = ["run", ...flags, `on an untidy project, on ${SETUP}`].join(" ");
    reportRatio(what, ours, "the release without covers", theirs, 1.1);
  }
}

/** An agent that waits for the moment. For each, it prints how many microseconds it saw the real file. */
const WAITING_AGENT = `touch ready; since=
  until [ -e done ]; do
    line=; for file in secrets-here/.env*; do read -r one <$file; line+=$one; done 2>/dev/null
    if [[ $line = *the-real-one* ]]; then : \${since:=\${EPOCHREALTIME/./}}
    elif [ "$since" ]; then echo $((\${EPOCHREALTIME/./} - since)); since=; fi
  done; rm ready done`;

async function openFor() {
  await using box = await untidy();
  box.write({ "secrets-here/.env": "KEY=the-real-one\n" });
  const saves = {
    "saved by rename": () => "echo KEY=the-real-one >../new; mv ../new secrets-here/.env",
    "new": (n) => `echo KEY=the-real-one >secrets-here/.env.${n}`,
  };
  for (const [what, script] of Object.entries(saves)) {
    const agent = box.ok(["run", "bash", "-c", WAITING_AGENT]);
    while (!box.has("ready")) await pause(50);
    for (let n = 0; n < SAVES; n++) await box.host(script(n)).then(() => pause(1200 + 37 * n));
    await box.host("touch done");
    const times = (await agent).split("\n").map((it) => it / 1000);
    const longest = Math.max(...times);
    const figures = `${median(times).toFixed(0)} ms, and at most ${longest.toFixed(0)}`;
    report(`a secret that is ${what} is open, on ${SETUP}`, figures, longest < 1000, "1 s");
  }
}

export async function covers() {
  await addedToRun();
  await openFor();
}
