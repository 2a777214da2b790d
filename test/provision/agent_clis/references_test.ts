import assert from "node:assert/strict";
import * as fc from "fast-check";
import {
  entryOf,
  partsOfCommand,
  referencesIn,
} from "../../../src/provision/agent_clis/references.ts";
import { forAll } from "../../support.ts";

const PLACES = { home: "/h", folder: "/h/.claude", variable: "CLAUDE_CONFIG_DIR" };

Deno.test("a hook's programs and files are found without running it", () => {
  const cases = {
    'jq -r .x | python3 "$HOME/.claude/a b.py" 2>/dev/null': [["jq", "python3"], [
      "/h/.claude/a b.py",
    ]],
    "A=1 ${CLAUDE_CONFIG_DIR:-x}/h.sh && /opt/say done": [[], ["/h/.claude/h.sh", "/opt/say"]],
    '"$CLAUDE_PROJECT_DIR"/check.sh >> ~/log': [[], []],
  };
  for (const [line, [programs, paths]] of Object.entries(cases)) {
    assert.deepEqual(partsOfCommand(line, PLACES), { programs, paths });
  }
});

Deno.test("no reference leads out of the agent's folder, or to its logins and conversations", () => {
  const step = fc.constantFrom(
    "..",
    ".",
    "~",
    ".claude",
    "projects",
    ".credentials.json",
    "a.md",
    "",
  );
  return forAll(fc.property(fc.array(step, { minLength: 1 }), (steps) => {
    for (const path of referencesIn(`@${steps.join("/")}`, "/h/.claude/CLAUDE.md", PLACES)) {
      if (entryOf(path, PLACES)) assert.match(path, /^\/h\/\.claude\/(a\.md|~|\.credentials$)/);
    }
  }));
});
