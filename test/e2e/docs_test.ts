import assert from "node:assert/strict";
import { project } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";
import { PAGES, read } from "../repository.ts";

testOn(["docker-root"], "every config example in the docs passes `config check`", async () => {
  const examples = PAGES.flatMap((page) => [...read(page).matchAll(/```toml\n(.*?)```/gs)]);
  assert.ok(examples.length > 10);
  await using box = await project({
    "dev/Dockerfile": "FROM scratch",
    "tools/mine/devcontainer-feature.json": "{}",
    "../docs/page": "",
  });
  await box.host("mkdir -p ~/.cache/ms-playwright");
  for (const [, text] of examples) {
    box.write({ "sandbox.toml": text });
    await box.ok("config check");
  }
});
