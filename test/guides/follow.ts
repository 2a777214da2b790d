/** Does what a page of the manual tells its reader to do, from top to bottom. */

import assert from "node:assert/strict";
import { LAB } from "../lab/mod.ts";

/** Stands for the part of a page that comes before its first section. */
export const TOP = "";

/** By the comment that a TOML block starts with. */
const FILES = {
  "# sandbox.toml": "sandbox.toml",
  "# ~/.config/sandbox/config.toml": "../config/sandbox/config.toml",
};

/** In Claude Code's place: it commits a new file. */
const AGENT = `#!/bin/sh -e
file=work-$(date +%s%N); echo done >$file; git add $file; git commit -qm "Work of the agent"`;

export function installAgent(box) {
  box.write({ "../bin/claude": AGENT });
  box.env.PATH = `${box.folder}/bin:${box.env.PATH ?? `${LAB}/bin:/usr/bin:/bin`}`;
}

/** Config files and commands, in the page's order. Blocks of other languages only show things. */
function stepsOf(page, part) {
  const whole = Deno.readTextFileSync(new URL(`../../docs/${page}`, import.meta.url));
  const sections = whole.split(/^(?=## )/m).filter((it, at) =>
    !part || part.includes(at ? /^## (.*)/.exec(it)[1] : TOP)
  );
  assert.equal(sections.length, (part ?? sections).length, `${page} lacks one of ${part}`);
  const text = sections.join("");
  return [...text.matchAll(/^```(sh|toml)\n(.*?)\n```/gms)].flatMap(([, language, block]) =>
    language === "toml"
      ? [{ config: block }]
      : block.split("\n").map((line) => ({ command: line.replace(/ +# .*/, "") }))
  );
}

async function run(box, line) {
  const [, variable] = /^export (\w+)=/.exec(line) ?? [];
  if (variable) return box.env[variable] = await box.host(`${line}; printenv ${variable}`);
  // The reader has a terminal, and answers these two with yes.
  return await box.host(`${line.replace(/^sandbox (trust|undo)$/, "$& --yes")} 2>&1`);
}

/**
 * Every command must succeed. The options name commands as the page has them:
 *
 * - `shows`: a pattern for its output, or a function that checks what it did
 * - `instead`: a function that runs it, if it is meant to fail or does not end by itself
 * - `part`: the titles of the sections to follow, if not all
 * - `names`: the lab's hosts and images, by the page's names for them
 */
export async function follow(page, box, { shows = {}, instead = {}, names = {}, part }) {
  const steps = stepsOf(page, part);
  const inLab = (text) =>
    Object.entries(names).reduce((text, [from, to]) => text.replaceAll(from, to), text);
  const isGone = (command) => !steps.some((step) => step.command === command);
  assert.deepEqual(Object.keys({ ...shows, ...instead }).filter(isGone), [], `not in ${page}`);

  for (const { config, command } of steps) {
    if (config) {
      const file = FILES[config.split("\n")[0]];
      assert.ok(file, `${page} does not say which file this is:\n${config}`);
      box.write({ [file]: `${inLab(config)}\n` });
      await box.ok("config check");
    } else if (instead[command]) await instead[command](inLab(command));
    else {
      const [output, check] = [await run(box, inLab(command)), shows[command]];
      if (check instanceof RegExp) assert.match(output, check, `${command} printed:\n${output}`);
      else await check?.(output);
    }
  }
}
