import assert from "node:assert/strict";
import { LAB, noted, project } from "../lab/mod.ts";
import { slowOn, testOn } from "../lab/setups.ts";

/** It commits its last argument, and what the API answered to its key. */
const AGENT = `#!/bin/sh -e
for prompt; do :; done
curl -sSf -H "x-api-key: $ANTHROPIC_API_KEY" "$ANTHROPIC_BASE_URL/fan-out" >answer
git add answer; git commit -qm "$prompt"; echo finished`;

testOn(
  slowOn("docker-root"),
  "the docs' lines give one prompt to ten agents on ten branches",
  async () => {
    const page = Deno.readTextFileSync(new URL("../../docs/unattended.md", import.meta.url));
    const [, lines] = /## Ten agents.*?```sh\n(.*?)```/s.exec(page);
    const [, prompt] = /prompt="(.*)"/.exec(lines);
    const key = `made-up-${crypto.randomUUID()}`;
    await using box = await project({ "../bin/claude": AGENT });
    const ids = await box.host(lines, {
      env: {
        PATH: `${box.folder}/bin:${LAB}/bin:/usr/bin:/bin`,
        ANTHROPIC_API_KEY: key,
        ANTHROPIC_BASE_URL: "https://api.test/api",
        SSL_CERT_FILE: `${LAB}/tls/ca.pem`,
      },
    });

    const { sessions } = await box.json("sessions");
    assert.deepEqual(sessions.map(({ id }) => id), ids.split("\n"));
    assert.deepEqual(sessions.map(({ exitCode }) => exitCode), Array(10).fill(0));
    const work = await box.host(
      `for branch in $(git for-each-ref --format='%(refname)' refs/heads/try); do
      echo "$(git log --format=%s main..$branch): $(git show $branch:answer)"
    done`,
    );
    const expected = `${prompt}: you sent stand-in-for-ANTHROPIC_API_KEY`;
    assert.deepEqual(work.split("\n"), Array(10).fill(expected));
    assert.equal(noted("api").split("\n").filter((line) => line.includes(key)).length, 10);
  },
);
