import assert from "node:assert/strict";
import { list, readText, remove } from "../../lib/files.ts";
import { which } from "../../lib/process.ts";
import { writeFiles } from "../support.ts";
import { ROOT, standIn } from "./github.ts";

/** Pipes the published script into `sh`, on a machine that has only `tools` and calls itself `uname`. */
async function install(github, { uname = "Linux x86_64", tools, args = [], cut } = {}) {
  const bin = `${github.folder.path}/tools`;
  const [system, machine] = uname.split(" ");
  remove(bin);
  writeFiles(bin, { uname: `#!/bin/sh\n[ $1 = -s ] && echo ${system} || echo ${machine}\n` });
  for (const name of `mkdir mktemp rm grep chmod mv ${tools ?? "curl sha256sum"}`.split(" ")) {
    Deno.symlinkSync(which(name === "wget" ? "busybox" : name), `${bin}/${name}`);
  }
  const script = await (await fetch(`${github.downloads}/install.sh`)).text();
  return github.run(["/bin/sh", "-s", "--", ...args], {
    input: script.slice(0, cut),
    env: { PATH: bin },
  });
}

Deno.test("each platform gets its own executable", async () => {
  await using github = standIn();
  assert.equal((await github.release()).code, 0);
  const cases = [
    ["Linux x86_64", "curl sha256sum", "x86_64-unknown-linux-gnu"],
    ["Linux aarch64", "wget sha256sum", "aarch64-unknown-linux-gnu"],
    ["Darwin x86_64", "curl shasum", "x86_64-apple-darwin"],
    ["Darwin arm64", "curl shasum", "aarch64-apple-darwin"],
  ];
  for (const [uname, tools, target] of cases) {
    const { code, stderr } = await install(github, { uname, tools });
    assert.equal(code, 0, stderr);
    assert.match(stderr, /Add .*\.local\/bin to your PATH/);
    const { stdout } = await github.run([`${github.folder.path}/.local/bin/sandbox`]);
    assert.equal(stdout, `${target}\n`);
  }
  assert.equal((await install(github, { args: ["my bin"] })).code, 0);
  assert.deepEqual(list(`${github.folder.path}/my bin`), ["sandbox"]);
});

Deno.test("whatever fails, the install that is there stays as it is", async () => {
  await using github = standIn();
  const home = github.folder.path;
  writeFiles(home, {
    ".local/bin/sandbox": "the old one",
    "dist/sandbox-aarch64-unknown-linux-gnu": "#!/bin/sh\nexit 127\n",
    "taken/sandbox/file": "",
  });
  assert.equal((await github.release()).code, 0);
  const refused = async (pattern, options) => {
    const { code, stderr } = await install(github, options);
    assert.match(stderr, pattern);
    assert.notEqual(code, 0);
    assert.deepEqual(list(`${home}/.local/bin`), ["sandbox"]);
    assert.equal(readText(`${home}/.local/bin/sandbox`), "the old one");
  };
  const serving = (other) => github.onDownload = (name, own) => name === "install.sh" ? own : other;

  await refused(/no build for FreeBSD on amd64/, { uname: "FreeBSD amd64" });
  await refused(/does not run here/, { uname: "Linux aarch64" });
  await refused(/install sha256sum or shasum/, { tools: "curl" });
  await refused(/install curl or wget/, { tools: "sha256sum" });
  await refused(/is a folder/, { args: ["taken"] });
  await refused(/usage/, { args: ["--help"] });
  await refused(/syntax error/i, { cut: ' "$@"; }\n'.length * -1 });
  serving(undefined);
  await refused(/could not download/);
  serving("#!/bin/sh\n: >ran\n");
  await refused(/does not match its checksum/);
  assert.equal(readText(`${home}/ran`), undefined, "a corrupted download is never run");
  serving(readText(`${home}/dist/sandbox-x86_64-apple-darwin`));
  await refused(/does not match its checksum/);
  assert.match((await github.run([`${ROOT}/scripts/install`])).stderr, /this is the template/);

  github.onDownload = (_, bytes) => bytes;
  assert.equal((await install(github)).code, 0);
  assert.match(readText(`${home}/.local/bin/sandbox`), /x86_64-unknown-linux-gnu/);
});
