import assert from "node:assert/strict";
import { FIXTURES, project } from "../lab/mod.ts";
import { staticRegistries } from "../lab/registries.ts";

Deno.test("uv downloads from a private index, with no password inside", async () => {
  await using server = await staticRegistries();
  await using box = await project({
    "../config/sandbox/config.toml":
      `registries = true\nmounts = ["${FIXTURES}/conda-tools/bin/uv:/opt/uv:ro"]`,
    "../config/uv/uv.toml":
      `[[index]]\nname = "corp"\nurl = "${server.url}/py/simple"\ndefault = true`,
    "pyproject.toml": '[project]\nname = "app"\nversion = "1"\ndependencies = ["hello"]',
  });
  const [UV_INDEX_CORP_USERNAME, UV_INDEX_CORP_PASSWORD] = server.login.split(":");
  const script =
    "/opt/uv run -q python -c 'import hello; print(hello.text)'; env | grep made-up || :";
  const env = { UV_INDEX_CORP_USERNAME, UV_INDEX_CORP_PASSWORD };
  assert.equal(await box.inside(script, { env }), "hello from python");
  await box.ok("down");
  await box.fails(["run", "/opt/uv", "sync", "--reinstall", "--no-cache"], 2, /401/);
});
