import assert from "node:assert/strict";
import * as fc from "fast-check";
import { validate } from "../../src/config/read/validate.ts";
import { Filter } from "../../src/workspace/paths/filter.ts";
import { forAll } from "../support.ts";
import { configured } from "./fixture.ts";

const excluding = (...patterns) => `workspace.exclude = ${JSON.stringify(patterns)}`;
const FILES = { id_rsa: "", "clés/a": "", "a.toml": "" };

async function assertNamed(cases, file = "sandbox.toml") {
  using it = configured(FILES);
  const missed = [];
  for (const [text, cause] of cases) {
    it.write({ [file]: text });
    const problems = await it.problems();
    const isNamed = problems.length === 1 && problems[0].includes(cause) &&
      /^\S+:\d+: /.test(problems[0]);
    if (!isNamed) missed.push([text, problems]);
  }
  assert.deepEqual(missed, []);
}

Deno.test("a slip that is not TOML is named", () =>
  assertNamed([
    ["workspace.exclude = [“.env”]", 'column 22 has the curly quote “ (U+201C), so type a plain "'],
    ["image = ‘debian’", "curly quote ‘"],
    ['image = "debian”', "curly quote ”"],
    ['workspace.exclude = [".env”, "keys"]', "curly quote ”"],
    ['workspace.exclude = [\n"é",\n„a“]', "curly quote „"],
    ['\u00a0\u00a0image = "a"', "column 1 has the invisible character U+00A0"],
    ['image = "a"\n\ufeffuser = "host"', "U+FEFF"],
    ["[work\u200bspace]", "U+200B"],
    ['image ＝ "a"', "so type a plain ="],
    ['caps = ["KILL"，"CHOWN"]', "so type a plain ,"],
    ['env–file = "a"', "so type a plain -"],
    ['```toml\nimage = "a"\n```', "Markdown"],
    ['<<<<<<< HEAD\nimage = "a"', "merge conflict"],
    ['// mine\nimage = "a"', "starts with #"],
    ['image = "a" // mine', "starts with #"],
    ["; mine", "starts with #"],
    ['+image = "a"', "diff's mark"],
    ['12  image = "a"', "line number"],
    ["image: debian", "not YAML"],
    ['{ "image": "a" }', "JSON"],
    ['[envs]\nexport A="b"', 'remove "export"'],
    ["image = &quot;a&quot;", "HTML"],
    ["image = `a`", "backticks"],
    ['image = "a', "never closed"],
    ["image = debian", "needs quotes"],
    ["resources.memory = 4g", "needs quotes"],
    ["workspace.exclude = [.env]", "needs quotes"],
    ['envs.A = { value = "b", override-on-enter = true }\nx = True', "lower case"],
    ["resources.cpus = 1,5", "decimal point"],
    ['workspace.exclude = ".env", "keys"', "stand in [ ]"],
    ['image = "a",', "no comma"],
    ['image = "a";', "semicolon"],
    ['caps = ["KILL" "CHOWN"]', "commas between"],
    ['caps = [\n  "KILL"\n  "CHOWN"\n]', "needs a comma"],
    ['env-file = "C:\\Users\\me"', "backslash"],
  ]));

const PATTERNS = [
  [".env, secrets/", 'is one string, not 2; write ".env", "secrets/"'],
  [".env,secrets/", 'write ".env", "secrets/"'],
  [".env; *.pem", 'write ".env", "*.pem"'],
  ["*.key|*.pem", 'write "*.key", "*.pem"'],
  [".env secrets", 'write ".env", "secrets"'],
  ["keys/ certs/", 'write "keys/", "certs/"'],
  ["a.key b.key", 'write "a.key", "b.key"'],
  ["id_rsa id_ed25519", 'write "id_rsa", "id_ed25519"'],
  [".env\nkeys", 'write ".env", "keys"'],
  [".env,", 'write ".env"'],
  ["'.env'", "quotes inside its quotes"],
  ["`.env`", "quotes inside its quotes"],
  ["“.env”", "curly quote"],
  [".env”, “keys", "curly quote"],
  [".env # mine", "comment inside"],
  ["my\u00a0keys", "U+00A0"],
  [".e\u200bnv", "U+200B"],
  ["secret\u00ads/", "U+00AD"],
  [".env\ufe0f", "U+FE0F"],
  ["service–account.json", "plain -"],
  ["＊.pem", "plain *"],
  ["^\\.env$", "regular expression"],
  [".*\\.pem", "regular expression"],
  ["clés/".normalize("NFD"), "accents"],
];

Deno.test("a slip in a pattern is named, wherever patterns are written", async () => {
  const placed = (write) => PATTERNS.map(([it, cause]) => [write(JSON.stringify([it])), cause]);
  await assertNamed(placed((list) => `workspace.exclude = ${list}`));
  await assertNamed(placed((list) => `containers.a.promotion.review-paths = ${list}`));
  await assertNamed(
    placed((list) => `mounts = [{ source = ".", target = "/a", exclude = ${list} }]`),
  );
  await assertNamed(placed((list) => `image = "host"\nworkdir_exclude = ${list}`), ".alca.toml");
});

Deno.test("a slip in any other value is named", () =>
  assertNamed([
    ['mounts = ["a:/a, b:/b"]', "several mounts"],
    ['mounts = ["a:/a:ro b:/b"]', "several mounts"],
    ['mounts = ["a:/a,ro"]', "follows a colon"],
    ['mounts = ["a:/a ro"]', "follows a colon"],
    ['mounts = ["a :/a"]', "ends with a space"],
    ['mounts = ["a\u200b:/a"]', "U+200B"],
    ['mounts = ["a:/a\u200b"]', "U+200B"],
    ['mounts = ["a:/a：ro"]', "plain :"],
    ['mounts = ["～/a:/a"]', "plain ~"],
    ['env-file = ".env\u2060"', "U+2060"],
    ['env-file = ".env, .env.local"', "is one string"],
    ['includes = ["*.local.toml, a.toml"]', 'write "*.local.toml", "a.toml"'],
    ['includes = ["*.toml\u200b"]', "U+200B"],
    ['network.deny = ["a.test, b.test"]', 'write "a.test", "b.test"'],
    ['network.deny = ["my‑host.test"]', "plain -"],
    ['network.allow = ["https://me@a.test:8443/b?c"]', 'write "a.test:8443"'],
    ['network.allow = ["a.test/b?c"]', "leave out the ?"],
    ['exclude = [".env"]', "it belongs in [workspace]"],
    ['[workspace]\npresets = ["npm"]', "it belongs in [network]"],
    ['network.presets = ["npm pypi"]', 'write "npm", "pypi"'],
    ['os.packages = ["jq curl"]', 'write "jq", "curl"'],
    ['caps = ["KILL,CHOWN"]', 'write "KILL", "CHOWN"'],
    ["network.mode = \"'none'\"", "quotes inside"],
    ['"env–file" = "a"', "plain -"],
  ]));

Deno.test("a name that only looks like a slip can be hidden", async () => {
  const present = ["Taxes, 2024", "Bob’s keys", "Shot 9.41\u202fAM.png", "a;b", "v1.2 notes.txt"];
  const absent = ["My Documents", "Bob's keys", "秘密"];
  const escaped = { "x\\, y": "x, y", ".env\\ old": ".env old", "a\\|b": "a|b", "x\\–y": "x–y" };
  using it = configured({
    ...Object.fromEntries(present.map((name) => [name, ""])),
    "sandbox.toml": excluding(...present, ...absent, ...Object.keys(escaped)),
  });
  const filter = new Filter({ exclude: (await it.config()).workspace.exclude, covered: [] });
  const names = [...present, ...absent, ...Object.values(escaped)];
  assert.deepEqual(names.filter((name) => !filter.hides(name, false)), []);
});

Deno.test("no stray character in a pattern leaves its file shown without a word", async () => {
  using it = configured({ ".env": "" });
  const stray = fc.constantFrom(
    ...'\u00a0\u200b\u200d\u2060\ufeff\u00ad\u202f\u3000\u200e“”‘’",;|\t',
  );
  await forAll(
    fc.asyncProperty(stray, fc.nat(4), async (character, at) => {
      it.write({ "sandbox.toml": excluding(".env".slice(0, at) + character + ".env".slice(at)) });
      assert.equal((await it.problems()).length, 1);
    }),
    100,
  );
});

Deno.test("a hint never quotes a file that is not TOML", async () => {
  const piece = fc.constantFrom("s3cret", " ", "=", '"', "'", "“", "[", ",", "\n", "\\", ":", "#");
  await forAll(fc.asyncProperty(fc.array(piece, { maxLength: 12 }), async (pieces) => {
    const { problems } = await validate({ file: "f", text: pieces.join("") }, "sandbox");
    for (const { message } of problems) assert.doesNotMatch(message, /^not valid.*s3cret/);
  }));
});

Deno.test("an early alcatrazer.toml stops the start, unless a newer config stands beside it", async () => {
  using it = configured({ "alcatrazer.toml": '[promotion]\nname = "A"', "sub/a": "" });
  await assert.rejects(it.resolved({}, `${it.root}/sub`), /alcatrazer.toml: .*init --snapshot/);
  it.write({ "coding-environment.toml": "" });
  assert.equal((await it.config()).workspace.mode, "snapshot");
});
