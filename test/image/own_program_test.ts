import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { stat } from "../../lib/files.ts";
import { attempt, run } from "../../lib/process.ts";
import INSTALL_DENO from "../../src/image/install_deno.sh" with { type: "text" };
import { LINUX_DENO } from "../../src/image/own_program.ts";
import { scratchFolder, writeFiles } from "../support.ts";

Deno.test("a remote engine gets the Deno that the build uses", () => {
  const setup = Deno.readTextFileSync(`${import.meta.dirname}/../../scripts/lib/setup.sh`);
  assert.equal(LINUX_DENO.version, Deno.version.deno);
  assert.ok(setup.includes(`deno_x64_digest=${LINUX_DENO.x64}`));
  assert.ok(setup.includes(`platform=linux-arm64-glibc\n      digest=${LINUX_DENO.arm64}`));
});

Deno.test("each processor gets its own Deno, and only if the checksum matches", async () => {
  using scratch = scratchFolder();
  const cwd = scratch.path;
  const digests = [];
  for (const name of ["x64", "arm64"]) {
    const archive = `npm/@deno/linux-${name}-glibc/-/linux-${name}-glibc-1.tgz`;
    writeFiles(cwd, { "package/deno": name, [archive]: "" });
    await run(["tar", "-czf", archive, "package"], { cwd });
    const bytes = Deno.readFileSync(`${cwd}/${archive}`);
    digests.push(createHash("sha512").update(bytes).digest("base64"));
  }
  const install = async (machine, pins) => {
    const script = `rm -f deno; uname() { echo ${machine}; }\n${INSTALL_DENO}`;
    const env = { NPM_CONFIG_REGISTRY: `file://${cwd}/npm` };
    await attempt(["sh", "-ec", script, "sh", "1", ...pins], { cwd, env });
    return stat(`${cwd}/deno`) && Deno.readTextFileSync(`${cwd}/deno`);
  };
  assert.equal(await install("x86_64", digests), "x64");
  assert.equal(await install("aarch64", digests), "arm64");
  assert.equal(await install("aarch64", digests.toReversed()), undefined);
  assert.equal(await install("riscv64", digests), undefined);
});
