/** The pages of the manual that repeat what the source says. */

import assert from "node:assert/strict";
import { configKeys, configKeysPage, LATE_DEFAULTS } from "../scripts/lib/config_keys.ts";
import { maxTransfer } from "../src/git/quarantine.ts";
import { configured } from "./config/fixture.ts";
import { filesIn, read } from "./repository.ts";

Deno.test("the page of config keys is the one that the schema gives", () => {
  assert.equal(read("docs/config-keys.md"), configKeysPage(), "run: scripts/config_keys");
});

Deno.test("the defaults that the page adds are those of an empty config", async () => {
  const paths = configKeys().map(({ path }) => path);
  assert.deepEqual(Object.keys(LATE_DEFAULTS).filter((path) => !paths.includes(path)), []);
  using it = configured({ "sandbox.toml": "" });
  const { runtime, isolation, image, user, workspace, network, promotion } = await it.config();
  const actual = {
    runtime,
    isolation,
    image: image.kind,
    user,
    "workspace.mode": workspace.mode,
    "workspace.path": workspace.target === workspace.source ? "host" : workspace.target,
    "network.mode": network.mode,
    "network.default": network.fallback,
    "promotion.max-size-mb": maxTransfer(promotion) / 1024 ** 2,
  };
  assert.deepEqual({ ...LATE_DEFAULTS, ...actual }, LATE_DEFAULTS);
});

Deno.test("each message that troubleshooting quotes is in the source", () => {
  // A long message is written as several strings with + between them.
  const sources = [...filesIn("src"), ...filesIn("lib")].map((path) =>
    read(path).replace(/["'`] \+\s+["'`]/g, "")
  );
  const isInSource = (message) => {
    const parts = message.split("…").map((part) => part.trim());
    return sources.some((text) => parts.every((part) => text.includes(part)));
  };
  const messages = [...read("docs/troubleshooting.md").matchAll(/^### `(.+)`$/gm)]
    .map(([, message]) => message);
  assert.ok(messages.length > 20);
  assert.ok(!isInSource("the sandbox … has caught fire"));
  assert.deepEqual(messages.filter((message) => !isInSource(message)), []);
});
