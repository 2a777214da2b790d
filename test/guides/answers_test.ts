/** The manual's answers to everyday questions. */

import assert from "node:assert/strict";
import { importDockerBase } from "../lab/docker.ts";
import { POSTGRES, projectWith } from "../lab/databases.ts";
import { publishPackage } from "../lab/images.ts";
import {
  asRoot,
  eventually,
  FIXTURES,
  HOME,
  LAB,
  LOOPBACK_PORT,
  noted,
  project,
  UID,
} from "../lab/mod.ts";
import { testOnlyOn } from "../lab/setups.ts";
import { writeFiles } from "../support.ts";
import { follow, TOP } from "./follow.ts";

const answer = (name, body) => testOnlyOn(["docker-member"], name, body);
const PREFIX = `${HOME}/.nvm/versions/node/v22.12.0`;

/** The user has node, with the real Claude Code in it. */
async function withNode(files) {
  const box = await project(files);
  await box.host(`[ -d ${PREFIX} ] || { mkdir -p ${PREFIX}; cp -a ${FIXTURES}/node/. ${PREFIX}; }`);
  Object.assign(box.env, {
    PATH: `${PREFIX}/bin:${LAB}/bin:/usr/bin:/bin`,
    SSL_CERT_FILE: `${LAB}/tls/ca.pem`,
  });
  return box;
}

answer("an editor", async () => {
  await using box = await project();
  await follow("terminals.md", box, {
    part: ["Editors"],
    shows: { "sandbox run pwd": (output) => assert.equal(output.split("\n").at(-1), box.root) },
  });
});

answer("a second folder", async () => {
  await using box = await project({ "../lib/index.js": "" });
  await follow("live.md", box, {
    part: ["A second folder"],
    names: { "/home/me/src": box.folder },
    shows: { "sandbox run ls ../lib": /^index\.js$/m },
  });
});

answer("the app runs with a hidden .env", async () => {
  const key = "sk_live_made0up0value0123456789";
  await using box = await withNode({
    ".gitignore": ".env\n",
    ".env": `STRIPE_KEY=${key}\nDATABASE_URL=http://localhost:${LOOPBACK_PORT}\n`,
    "app.js": `const { STRIPE_KEY: authorization, DATABASE_URL } = process.env;
      fetch("https://api.test/api/x", { headers: { authorization } }).then(() => fetch(DATABASE_URL))
        .then((it) => it.text()).then((text) => console.log(text, authorization));`,
  });
  await follow("hidden-files.md", box, {
    part: ["Running your app"],
    names: { "api.stripe.com": "api.test", "5432": `${LOOPBACK_PORT}` },
    shows: {
      "sandbox run node --env-file=.env app.js": (output) => {
        assert.match(output, /^host sk_/m);
        assert.ok(!output.includes(key) && noted("api").includes(key));
      },
    },
  });
});

answer("a private registry", async () => {
  await publishPackage("private", { "index.js": "" });
  await using box = await withNode({});
  writeFiles(HOME, {
    ".npmrc": "registry=https://api.test/npm/\n//api.test/npm/:_authToken=made-up-token\n",
  }, UID);
  await follow("secrets.md", box, {
    part: ["Private registries"],
    names: { "@acme/ui": "private" },
    shows: { "sandbox run npm view @acme/ui version": /^1\.0\.0$/m },
  });
  assert.doesNotMatch(await box.inside("cat ~/.npmrc"), /made-up-token/);
  await asRoot('rm "$1/.npmrc"', HOME);
});

answer("signing", async () => {
  await using box = await project();
  await box.host(
    `ssh-keygen -qt ed25519 -N "" -f ../key; echo "user@example.org $(cat ../key.pub)" >../signers
    git config gpg.format ssh; git config user.signingkey ${box.folder}/key
    git config gpg.ssh.allowedSignersFile ${box.folder}/signers`,
  );
  await follow("git.md", box, {
    part: ["Signing"],
    shows: { "git log -1 --show-signature": /Good "git" signature/ },
  });
});

answer("an MCP server's login in the browser", async () => {
  await using box = await withNode({});
  await follow("agent-clis.md", box, {
    part: ["MCP servers"],
    instead: {
      // No such server can be had here. What its login needs of us is that the browser reaches the port.
      "sandbox run -p 8765 claude": async (line) => {
        assert.match(
          await box.inside("cat ~/.claude.json ~/.claude/.claude.json 2>&1 || :"),
          /"callbackPort": 8765/,
        );
        const callback =
          `require("http").createServer((_, it) => it.end("in", () => process.exit())).listen(8765, "localhost")`;
        const waiting = box.exec([...line.split(" ").slice(0, -1), "node", "-e", callback]);
        await eventually(
          "the browser gets in",
          async () => await asRoot("curl -s localhost:8765 || :") === "in",
        );
        await waiting;
      },
    },
  });
});

answer("Playwright", async () => {
  await using box = await withNode({
    ".gitignore": "node_modules\n",
    "package.json": "{}",
    "playwright.config.js":
      `exports.use = { launchOptions: { executablePath: process.env.HOME + "/.cache/ms-playwright/chrome" } };`,
    "page.spec.js": `const { test, expect } = require("@playwright/test");
      test("page", async ({ page }) => {
        await page.goto("http://www.test/");
        await expect(page.locator("body")).toHaveText("internet");
      });`,
  });
  await box.host(`cp -r ${FIXTURES}/playwright/node_modules .; mkdir -p ~/.cache/ms-playwright
    ln -sf /usr/lib/chromium/chromium ~/.cache/ms-playwright/chrome`);
  await follow("guides/node.md", box, {
    part: ["Playwright"],
    shows: { "sandbox run npx playwright test": /1 passed/ },
  });
});

answer("Docker inside", async () => {
  await using box = await projectWith([POSTGRES], {
    "compose.yaml":
      `services: { db: { image: "${POSTGRES}", environment: { POSTGRES_PASSWORD: test } } }`,
  });
  await importDockerBase(box);
  await follow("docker.md", box, {
    part: [TOP],
    names: { "postgres:17": POSTGRES },
    shows: { "sandbox run docker ps": /project-db-1/ },
  });
});
