import assert from "node:assert/strict";
import { buildFailure } from "../../src/image/failure.ts";

Deno.test("a failed build of ours gives its cause, and none of its script", () => {
  const script = "STEP 3/5: RUN curl https://x || echo 'Could not resolve'; apt-get install";
  const { message, remedy } = buildFailure(
    "helper",
    `${script}\nGet:1 ok\ncurl: (6) Could not resolve host: registry.npmjs.org\nError: building at ${script}`,
  );
  assert.equal(
    message,
    "could not build helper: curl: (6) Could not resolve host: registry.npmjs.org",
  );
  assert.match(remedy, /cannot reach that host/);
});
