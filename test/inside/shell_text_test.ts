import assert from "node:assert/strict";
import { joinScripts } from "../../lib/shell_text.ts";

Deno.test("scripts are joined without their comments, and keep every other #", () => {
  const files = ["#!/bin/sh\n# Prose.\n#\n\necho $#\n", "  # More.\necho '# kept'\n"];
  assert.equal(joinScripts(...files), "#!/bin/sh\necho $#\necho '# kept'\n");
});
