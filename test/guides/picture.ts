/** Types a few commands into a real terminal, and prints its screen as SVG. See scripts/picture. */

import assert from "node:assert/strict";
import { HOME, LAB, LAN, project, UID } from "../lab/mod.ts";
import { terminal } from "../lab/terminal.ts";
import { writeFiles } from "../support.ts";

const COLUMNS = 100;
const [CELL, LINE, MARGIN] = [8.4, 19, 16];

/** Each command, and what it must show for the picture to be true. */
const SESSION = [
  ["sandbox run git log --oneline  # your project is there", /First commit/],
  ["ls ~/.ssh", /id_ed25519/],
  ["sandbox run ls ~/.ssh  # your keys are not", /No such file/],
  [`curl ${LAN.router}/admin`, /Router settings/],
  [`sandbox run curl ${LAN.router}/admin  # nor is your LAN`, /Failed to connect/],
  ["sandbox run --checkpoint rm notes.md", /^/],
  ["sandbox undo --yes  # and a mistake can be taken back", /restore +notes.md/],
];

async function record() {
  await using box = await project({ "notes.md": "Notes\n" }, { name: "my-project" });
  writeFiles(HOME, { ".ssh/id_ed25519": "made-up" }, UID);
  writeFiles(`${LAB}/srv`, { admin: "Router settings\n" });
  box.env.PAGER = box.env.GIT_PAGER = "cat";
  await using term = await terminal(box, { columns: 200 });
  for (const [index, [command, expected]] of SESSION.entries()) {
    await term.type(command);
    await term.sees(new RegExp(`(host\\$[^]*){${index + 2}}`));
    assert.match((await term.screen()).split("host$").at(-2), expected);
  }
  const screen = (await term.screen()).replaceAll(box.folder, "/home/me")
    .replaceAll(HOME, "/home/me").replace(/\s*host\$\s*$/, "");
  assert.ok(!screen.includes(LAB), screen);
  return screen.split("\n").map((line) => line.trimEnd());
}

const escaped = (text) => text.replace(/[&<>]/g, (it) => `&#${it.charCodeAt(0)};`);

function draw(line, index) {
  const [, command, comment = ""] = /^host\$ (.*?)( +#.*)?$/.exec(line) ?? [];
  const span = (colour, text) => text && `<tspan fill="${colour}">${escaped(text)}</tspan>`;
  const text = command
    ? span("#7ee787", "$ ") + span("#ffffff", command) + span("#79c0ff", comment)
    : escaped(line);
  return `<text x="${MARGIN}" y="${MARGIN + LINE * index + 14}">${text}</text>`;
}

const wrapped = new RegExp(`.{1,${COLUMNS}}`, "g");
const lines = (await record()).flatMap((line) => line.match(wrapped) ?? "");
const size = `width="${COLUMNS * CELL + 2 * MARGIN}" height="${lines.length * LINE + 2 * MARGIN}"`;
console.log(`<svg xmlns="http://www.w3.org/2000/svg" ${size} xml:space="preserve">
<rect ${size} rx="8" fill="#161b22"/>
<g font-family="Menlo, Consolas, 'DejaVu Sans Mono', monospace" font-size="14" fill="#b1bac4">
${lines.map(draw).join("\n")}
</g>
</svg>`);
