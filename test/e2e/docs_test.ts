import assert from "node:assert/strict";
import { join } from "node:path";
import { list } from "../../lib/files.ts";
import { project } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

testOn(["docker-root"], "every config example in the docs passes `config check`", async () => {
  const root = join(import.meta.dirname, "../..");
  const examples = ["README.md", ...list(`${root}/docs`).map((name) => `docs/${name}`)]
    .flatMap((
      page,
    ) => [...Deno.readTextFileSync(join(root, page)).matchAll(/```toml\n(.*?)```/gs)]);
  assert.ok(examples.length > 10);
  await using box = await project({ "dev/Dockerfile": "FROM scratch", "../docs/page": "" });
  for (const [, text] of examples) {
    box.write({ "sandbox.toml": text });
    await box.ok("config check");
  }
});
