import assert from "node:assert/strict";
import { parseEnv } from "node:util";
import * as fc from "fast-check";
import { toByteString } from "../../../lib/bytes.ts";
import { lineOf } from "../../../src/workspace/covers/stand_in/assignments.ts";
import {
  ONE_LINE,
  proposals,
  standInFor,
  withAssignments,
} from "../../../src/workspace/covers/stand_in/stand_in.ts";
import { forAll, scratchFolder } from "../../support.ts";
import { coversFor } from "./fixture.ts";

const shown = (text, known) => standInFor(toByteString(text), "seed", known).text;

Deno.test("plainly harmless values stay", () => {
  const text = `PORT=3000
export DEBUG=true
NODE_ENV="production"
EMPTY=
API_URL=http://localhost:3000/api/v1
ORIGINS=http://localhost:3000,http://127.0.0.1:5173
REDIS_URL='redis://localhost:6379/0'
DATABASE_URL=file:./dev.db
TOKEN_TTL=3600
USE_API_KEY=false
SELF=http://localhost:\${PORT}
SAME=\${PORT}
region = "local"
`;
  assert.equal(shown(text), text);
  assert.equal(
    shown("NAME=shop\nOTHER=mine\n", ["NAME=shop\nOTHER=example"]).split("\n")[0],
    "NAME=shop",
  );
});

Deno.test("every other value is made up in the same shape, and stays the same", () => {
  for (
    const [line, shape] of [
      ["A=0123456789abcdef0123", /^[\da-f]{20}$/],
      ["A=123e4567-e89b-12d3-a456-426614174000", /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/],
      ["A=sk-proj-Ab3dEf6hIj9k", /^sk-\w{4}-\w{12}$/],
      [
        "A=postgres://app:pa55word@localhost:5432/shop",
        /^postgres:\/\/\w{3}:\w{8}@localhost:5432\/shop$/,
      ],
      ["A=http://localhost:3000/cb?token=abc123", /^http:\/\/localhost:3000\/cb\?\w{5}=\w{6}$/],
      ["A=http://localhost/hooks/Xy81kQz0", /^http:\/\/localhost\/\w{5}\/\w{8}$/],
      ["A=https://db.corp.example:8443/x", /^https:\/\/[a-z]{2}\.[a-z]{4}\.[a-z]{7}:8443\/\w$/],
      ["A=http://localhost.evil.example", /^http:\/\/(?!localhost)/],
      ["PIN=4821", /^\d{4}$/],
      ["CODE=48213", /^\d{5}$/],
      ["SECRET_PORT_KEY=4821", /^\d{4}$/],
      ["DB_PASSWORD=postgres", /^[a-z]{8}$/],
      ["PORT=hunter2hunter2", /^\w{14}$/],
      ["A=p@$$w0rd!`x`", /^\w@\w{10}$/],
    ]
  ) {
    const value = shown(line).replace(/^\w+=|\n$/g, "");
    assert.match(value, shape, line);
    assert.notEqual(shown(line), `${line}\n`);
    assert.equal(shown(`B=1\n${line}`), `B=1\n${shown(line)}`);
  }
  assert.equal(shown("A=abcdefgh1"), shown("A=zyxwvuts9"));
});

const secret = fc.stringMatching(/^[a-zA-Z\d]{10,14}$/).map((it) => `Q7${it}z`);
const FORMS = [
  (s) => `A=${s}`,
  (s) => `export A="${s}"`,
  (s) => `  A = '${s}' # ${s}`,
  (s) => `A=\`${s}\``,
  (s) => `# ${s}`,
  (s) => `#A=${s}`,
  (s) => `A=x#${s}`,
  (s) => `A=true #${s}`,
  (s) => `A="${s}\n${s}=\n${s}=${s}"`,
  (s) => `A='${s}\n#${s}\n'`,
  (s) => `A="x\\"\n${s}=${s}"`,
  (s) => `A="x"${s}`,
  (s) => `A="${s}`,
  (s) => `A=\${PORT}${s}\${${s}}$${s}`,
  (s) => `A=\${MISSING:-${s}}`,
  (s) => `A=x\\\n${s}=1`,
  (s) => `A=-----BEGIN KEY-----\n${s}\n${s}=x\n-----END KEY-----`,
  (s) => `A=${s}\n${s}==`,
  (s) => `A=${s}\n${s}=`,
  (s) => `${s}`,
  (s) => `A: ${s}`,
  (s) => `URL=http://${s}:${s}@localhost:1/${s}?${s}=${s}#${s}`,
  (s) => `URL=redis://:${s}@${s}@localhost`,
  (s) => `URL=${s}://localhost`,
  (s) => `HOST=localhost,${s}`,
  (s) => `A=é${s}\u2028${s}=1`,
];

Deno.test("no part of a secret shows, however it is written", async () => {
  const line = fc.tuple(fc.constantFrom(...FORMS), secret);
  const file = fc.tuple(fc.array(line, { minLength: 1, maxLength: 6 }), fc.boolean(), fc.boolean());
  await forAll(
    fc.property(file, ([lines, hasBom, isDos]) => {
      const text = ["PORT=3000", ...lines.map(([form, s]) => form(s))].join("\n");
      const given = shown(
        (hasBom ? "\ufeff" : "") + (isDos ? text.replaceAll("\n", "\r\n") : text),
      );
      assert.equal(parseEnv(given).PORT, "3000");
      for (const [, s] of lines) {
        for (let at = 0; at + 7 <= s.length; at++) {
          assert.ok(!given.includes(s.slice(at, at + 7)), `${text}\n\n${given}`);
        }
      }
    }),
    1000,
  );
});

Deno.test("a file that is no text, or too large, gets the one line, and any other is read quickly", () => {
  assert.equal(shown("A\0=\0b\0"), ONE_LINE);
  assert.equal(shown("A=b\n".repeat(100_000)), ONE_LINE);
  for (const piece of ['A="', "A='\n", "-----BEGIN", "\\\n", " ", "a@", "${A}", "A=-----BEGIN\n"]) {
    assert.doesNotMatch(shown(`A=${piece.repeat(200_000 / piece.length)}secret`), /secret/);
  }
});

Deno.test("only what the agent adds or changes in the open is offered, and never a made-up value", () => {
  const given = standInFor(
    "PORT=1\nKEY=abcdef123456\nPIN=12\nDB=mysql://a:hunter2222@localhost/a\nE=\n",
    "seed",
  );
  const { KEY, PIN, DB } = parseEnv(given.text);
  const edited =
    `PORT=2\nKEY=mine\nE=x\nNEW="a b" # ${KEY}\nCOPY=Bearer ${KEY}\nP=${PIN}\nTEST_DB=${DB}_test\n`;
  assert.deepEqual(proposals(given, edited).map(lineOf), ["PORT=2", "E=x", 'NEW="a b"']);
  assert.deepEqual(proposals(given, ""), []);
});

Deno.test("accepted lines leave every other byte of the user's file as it was", () => {
  const lines = proposals(standInFor("PORT=1\n", "seed"), "PORT=2\nNEW=x");
  assert.equal(
    withAssignments("\xef\xbb\xbfPORT=1 # web\r\n# \xff\r\nKEY='a\r\nb'", lines),
    "\xef\xbb\xbfPORT=2 # web\r\n# \xff\r\nKEY='a\r\nb'\r\nNEW=x\r\n",
  );
});

Deno.test("when both set one variable, neither value is lost", async () => {
  using folder = scratchFolder({ ".env": "KEY=abc\n" });
  using it = coversFor(folder.path);
  await it.look();
  const own = await it.own(".env");
  Deno.writeTextFileSync(own, "BOTH=agents\nMINE=1\n", { append: true });
  await it.host("echo BOTH=users >>.env");
  await it.look();
  assert.match(Deno.readTextFileSync(own), /^KEY=\w{3}\nBOTH=(?!users)\w{5}\nMINE=1\n$/);
  assert.deepEqual(await it.waiting(), [".env (variables)", ".env (variables)"]);
  await it.accept();
  assert.equal(await it.host("cat .env"), "KEY=abc\nBOTH=agents\nMINE=1");
  assert.match(
    await it.host(`cat ${it.slot.host.stateDir}/covers/*/replaced/*/.env`),
    /BOTH=users/,
  );
});
