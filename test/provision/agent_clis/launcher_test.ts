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
      const account = { variables: {}, ...options.account };
      const script = launcherScript({ name, ...TOOLS[name], account }, {
        isOwnFolder: true,
        ...options,
      });
      const env = { HOME: home.path, PATH: `${home.path}/bin:/usr/bin:/bin`, ...variables };
      return attempt([`${home.path}/sh`, "-c", script, name, "a b", ""], { env, clearEnv: true });
    };

    await t.step(
      "it has its own account and no other agent's, unless it is given a real key",
      async () => {
        const variables = {
          ANTHROPIC_AUTH_TOKEN: "stand-in-for-A",
          GIVEN: "it's $new",
          KEPT: "new",
        };
        const options = { command: PRINT, account: { variables } };
        const others = {
          ANTHROPIC_API_KEY: "stand-in-for-B",
          ANTHROPIC_BASE_URL: "http://b",
          KEPT: "old",
        };
        const { stdout } = await launch("claude", options, others);
        for (const line of ["ANTHROPIC_AUTH_TOKEN=stand-in-for-A", "GIVEN=it's $new", "KEPT=old"]) {
          assert.ok(stdout.split("\n").includes(line), line);
        }
        assert.doesNotMatch(stdout, /ANTHROPIC_(API_KEY|BASE_URL)/);
        assert.match(stdout, /\[a b\]\[\]$/);
        const own = await launch("claude", options, { ...others, ANTHROPIC_API_KEY: "own" });
        assert.deepEqual(own.stdout.match(/^ANTHROPIC_.*/gm).sort(), [
          "ANTHROPIC_API_KEY=own",
          "ANTHROPIC_BASE_URL=http://b",
        ]);
        const refused = await launch("claude", {
          command: PRINT,
          account: { refusal: "it's $so" },
        });
        assert.deepEqual([refused.code, refused.stdout], [125, ""]);
        assert.match(refused.stderr, /claude was not started: it's \$so/);
      },
    );

    await t.step(
      "a stand-in comes and goes with the login, and spares one made inside",
      async () => {
        const file = `${home.path}/.claude/.credentials.json`;
        const options = { command: PRINT, account: { loginFile: '{"token":"stand-in-for-it"}' } };
        await launch("claude", options);
        assert.equal(readText(file), options.account.loginFile);
        await launch("claude", { command: PRINT });
        assert.equal(readText(file), undefined);
        Deno.writeTextFileSync(file, '{"refreshToken": "own"}');
        await launch("claude", options);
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
