/** Launchers, under this machine's shells. */

import assert from "node:assert/strict";
import { readText } from "../../../lib/files.ts";
import { attempt, which } from "../../../lib/process.ts";
import { TOOLS } from "../../../src/config/tables/tools.ts";
import { launcherScript } from "../../../src/provision/agent_clis/launcher.ts";
import { scratchFolder } from "../../support.ts";

const PRINT = ["/bin/sh", "-c", 'env; printf "[%s]" "$@"', "/bin/sh"];

for (const shell of Deno.build.os === "linux" ? ["dash", "bash", "busybox"] : []) {
  Deno.test(`a launcher under ${shell}`, async (t) => {
    using home = scratchFolder({ "bin/none": "" });
    Deno.symlinkSync(which(shell), `${home.path}/sh`);
    const launch = (name, options, variables = {}) => {
      const script = launcherScript({ name, ...TOOLS[name] }, {
        variables: {},
        isOwnFolder: true,
        ...options,
      });
      const env = { HOME: home.path, PATH: `${home.path}/bin:/usr/bin:/bin`, ...variables };
      return attempt([`${home.path}/sh`, "-c", script, name, "a b", ""], { env, clearEnv: true });
    };

    await t.step("the first key that is set is the only one, and has its own URL", async () => {
      const { stdout } = await launch(
        "codex",
        { command: PRINT, variables: { GIVEN: "it's $new", KEPT: "new" } },
        { OPENAI_API_KEY: "a", CODEX_API_KEY: "b", OPENAI_API_KEY_URL: "http://a", KEPT: "old" },
      );
      for (const line of ["OPENAI_BASE_URL=http://a", "GIVEN=it's $new", "KEPT=old"]) {
        assert.ok(stdout.split("\n").includes(line), line);
      }
      assert.doesNotMatch(stdout, /CODEX_API_KEY/);
      assert.match(stdout, /env_key="OPENAI_API_KEY".*\[a b\]\[\]$/);
    });

    await t.step(
      "a stand-in comes and goes with the login, and spares one made inside",
      async () => {
        const file = `${home.path}/.claude/.credentials.json`;
        const options = { command: PRINT, login: '{"token":"stand-in-for-it"}' };
        const brokered = { CLAUDE_LOGIN_URL: "http://broker" };
        const { stdout } = await launch("claude", options, brokered);
        assert.match(stdout, /^ANTHROPIC_BASE_URL=http:\/\/broker$/m);
        assert.equal(readText(file), options.login);
        await launch("claude", options);
        assert.equal(readText(file), undefined);
        Deno.writeTextFileSync(file, '{"refreshToken": "own"}');
        await launch("claude", options, brokered);
        assert.equal(readText(file), '{"refreshToken": "own"}');
      },
    );

    await t.step("a missing program is named, and the image's own is found on PATH", async () => {
      const gone = await launch("qwen", { command: ["/none"] });
      assert.deepEqual([gone.code, /qwen has changed/.test(gone.stderr)], [127, true]);
      for (const [isHostImage, code] of [[true, 125], [false, 127]]) {
        const missing = await launch("qwen", { isHostImage });
        assert.deepEqual([missing.code, /Install/.test(missing.stderr)], [code, true]);
      }
      Deno.writeTextFileSync(`${home.path}/bin/qwen`, '#!/bin/sh\nprintf "[%s]" "$@"', {
        mode: 0o755,
      });
      assert.equal((await launch("qwen", {})).stdout, "[a b][]");
    });
  });
}
