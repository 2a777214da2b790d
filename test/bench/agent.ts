/** The main job: the real Claude Code, with a scripted model, in a project of 3,000 files. */

import { asRoot, FIXTURES, HOME, LAB, project } from "../lab/mod.ts";
import { modelApi, runningOnce } from "../lab/model_api.ts";
import { medians, reportRatio, timed } from "./measure.ts";

const TURN = ["claude", "--allowedTools", "Bash", "-p", "Go"];

async function turns() {
  const prefix = `${HOME}/.npm-global`;
  await asRoot('mkdir -p "$2"; mount --bind -o ro "$1/node" "$2"', FIXTURES, prefix);
  const files = Array.from({ length: 3000 }, (_, at) => [`src/${at % 100}/${at}.ts`, `// ${at}\n`]);
  await using box = await project(Object.fromEntries(files));
  using api = await modelApi(box.folder, runningOnce("true"));
  Object.assign(box.env, api.env, {
    PATH: `${prefix}/bin:${LAB}/bin:/usr/bin:/bin`,
    ANTHROPIC_BASE_URL: api.url,
    ANTHROPIC_API_KEY: "sk-made-up-0123456789",
  });
  const bare = () => timed(box, TURN);
  const inside = () => timed(box, ["sandbox", "run", ...TURN]);
  await medians(2, [bare, inside]);
  const [alone, warm] = await medians(15, [bare, inside]);
  reportRatio("a turn of Claude Code in a running sandbox", warm, "bare", alone, 1.3);
  const [again, cold] = await medians(7, [() => box.ok("down --purge").then(bare), inside]);
  reportRatio("the same with no sandbox yet", cold, "bare", again, 4.5);
}

/** The processor time of a start, as bash counts it for twenty. */
async function nodeStarts() {
  const folder = `${FIXTURES}/node-20/bin`;
  await using box = await project({
    "../config/sandbox/config.toml": `mounts = ["${folder}:${folder}:ro"]
    envs.PATH = "${folder}:$PATH"`,
  });
  const loop = `TIMEFORMAT='%U %S'; time for _ in {1..20}; do ${folder}/node -e 0; done`;
  const cpu = (...prefix) => async () => {
    const { stderr } = await box.exec([...prefix, "bash", "-c", loop]);
    return stderr.split("\n").at(-1).split(" ").reduce((sum, it) => sum + it * 50, 0);
  };
  await box.ok("up");
  const [bare, inside] = await medians(7, [cpu(), cpu("sandbox", "run")]);
  reportRatio("starting node 20, in processor time", inside, "bare", bare, 1.15);
}

export async function agent() {
  await nodeStarts();
  await turns();
}
