import assert from "node:assert/strict";
import { findLogin } from "../../src/network/keys/login.ts";
import { scratchFolder } from "../support.ts";

Deno.test("a login is not used if the project could say where it goes", async () => {
  const settings = (url) => `chatgpt_base_url = "${url}"`;
  using home = scratchFolder({
    ".codex/auth.json": JSON.stringify({ tokens: { access_token: "made-up" } }),
    "dotfiles/config.toml": settings("https://own.example"),
    "project/config.toml": settings("https://planted.example"),
  });
  const upstreamBy = async (folder) => {
    const link = `${home.path}/.codex/config.toml`;
    Deno.symlinkSync(`../${folder}/config.toml`, link);
    const found = await findLogin("codex", { home: home.path, env: {} }, `${home.path}/project`);
    Deno.removeSync(link);
    return found?.upstream;
  };
  assert.equal(await upstreamBy("dotfiles"), "https://own.example");
  assert.equal(await upstreamBy("project"), undefined);
});
