/**
 * The lab as tests see it.
 *
 *     await using box = await project({ "sandbox.toml": 'user = "root"' });
 *     await box.ok("trust --yes");
 *     assert.equal(await box.inside("id -u"), "0");
 */

import assert from "node:assert/strict";
import { join } from "node:path";
import { eventually, writeFiles } from "../support.ts";

export * from "./addresses.ts";
export { eventually };

export const LAB = Deno.env.get("LAB_DIR");
export const SETUP = Deno.env.get("LAB_SETUP");
assert.ok(LAB && SETUP, "these tests run inside the lab: scripts/test SETUP FILE");

/** Debian 13's programs, in place of this machine's. */
export const IS_TRIXIE = Deno.env.get("LAB_SYSTEM") === "trixie";
export const ENGINE = SETUP.split("-")[0];
export const UID = SETUP.endsWith("-root") ? 0 : 4242;
export const HOME = join(LAB, "home");
export const FIXTURES = join(LAB, "fixtures");
/** The executable of the last release. */
export const RELEASED = join(FIXTURES, "released-0265ed5/sandbox");
export const AS_USER = join(import.meta.dirname, "as_user");

/** Whether a step takes long enough to be named depends on the machine's load. */
export const withoutWaits = (text) => text.replace(/^Waiting for .*\.\.\. *$\n?/gm, "");

async function finished(child, input) {
  const writer = child.stdin.getWriter();
  const bytes = typeof input === "string" ? new TextEncoder().encode(input) : input;
  const written = (bytes ? writer.write(bytes) : Promise.resolve()).then(() => writer.close())
    .catch(() => {});
  const timer = setTimeout(() => child.kill("SIGKILL"), 300_000);
  const { code, stdout, stderr } = await child.output();
  clearTimeout(timer);
  await written;
  const text = (data) => new TextDecoder().decode(data).trimEnd();
  return {
    code,
    bytes: stdout,
    stdout: text(stdout),
    stderr: withoutWaits(text(stderr)).trimEnd(),
  };
}

function spawn([program, ...args], cwd) {
  return new Deno.Command(program, { args, cwd, stdin: "piped", stdout: "piped", stderr: "piped" })
    .spawn();
}

function succeeded(result, what) {
  assert.equal(result.code, 0, `${what} gave ${result.code}:\n${result.stdout}\n${result.stderr}`);
  return result.stdout;
}

/** A shell line as root on the lab's host. */
export async function asRoot(script, ...args) {
  return succeeded(await finished(spawn(["sh", "-ec", script, "sh", ...args], "/")), script);
}

/** Replaces a file of the lab's host until the result is disposed. */
export function replaced(path, text) {
  const existed = new Deno.Command("test", { args: ["-e", path] }).outputSync().success;
  const before = existed ? Deno.readFileSync(path) : undefined;
  Deno.writeTextFileSync(path, text);
  return {
    [Symbol.dispose]: () => before ? Deno.writeFileSync(path, before) : Deno.removeSync(path),
  };
}

/** What the lab's servers have noted: `requests` as "MACHINE FROM PATH", `queries`, `api` or `proxy`. */
export function noted(log) {
  Deno.writeTextFileSync(`${LAB}/${log}.log`, "", { append: true });
  return Deno.readTextFileSync(`${LAB}/${log}.log`);
}

export const requests = () => noted("requests");

export const CA = Deno.readTextFileSync(`${LAB}/tls/ca.pem`);

const words = (args) => typeof args === "string" ? args.split(" ") : args;

/** A project folder, with a state and a config folder of its own, used by this set-up's user. */
class Project {
  constructor(folder, name) {
    this.folder = folder;
    this.root = join(folder, name);
    this.state = join(folder, "state/sandbox");
    this.env = { XDG_STATE_HOME: join(folder, "state"), XDG_CONFIG_HOME: join(folder, "config") };
  }

  path(name) {
    return join(this.root, name);
  }

  /** Paths are from the project's root. The user's own config is `../config/sandbox/config.toml`. */
  write(files) {
    writeFiles(this.root, files, UID);
  }

  read(name) {
    return Deno.readTextFileSync(this.path(name));
  }

  has(name) {
    return new Deno.Command("test", { args: ["-e", this.path(name)] }).outputSync().success;
  }

  spawn(argv, { env = {}, cwd = this.root } = {}) {
    const variables = Object.entries({ ...this.env, ...env }).map(([name, value]) =>
      `${name}=${value}`
    );
    return spawn([AS_USER, ...variables, ...argv], cwd);
  }

  exec(argv, options = {}) {
    return finished(this.spawn(argv, options), options.input);
  }

  sandbox(args, options) {
    return this.exec(["sandbox", ...words(args)], options);
  }

  /** Runs `sandbox`, which must succeed, and gives its stdout. */
  async ok(args, options) {
    return succeeded(await this.sandbox(args, options), `sandbox ${words(args).join(" ")}`);
  }

  async json(args, options) {
    return JSON.parse(await this.ok([...words(args), "--json"], options));
  }

  /** Every check of `sandbox selftest`. If one fails, the error names only those that did. */
  async selftest(args = [], options) {
    const { code, stdout, stderr } = await this.sandbox(["selftest", "--json", ...args], options);
    assert.ok(stdout, `selftest gave ${code}: ${stderr}`);
    const { checks } = JSON.parse(stdout);
    assert.deepEqual([code, checks.filter(({ status }) => status === "fail")], [0, []]);
    return checks;
  }

  /** Runs `sandbox`, which must exit with `code` and say something like `pattern`. */
  async fails(args, code, pattern, options) {
    const result = await this.sandbox(args, options);
    assert.match(result.stderr, pattern);
    assert.doesNotMatch(result.stderr, /^\s+at /m);
    assert.equal(result.code, code, result.stderr);
    return result;
  }

  /** A shell line in the sandbox. */
  inside(script, options) {
    return this.ok(["run", "sh", "-ec", script], options);
  }

  /** Those of the shell lines that succeed in the sandbox. */
  async succeeding(attempts, options) {
    const script = attempts.map((it, index) => `if (${it}) 2>/dev/null; then echo ${index}; fi`)
      .join("\n");
    return (await this.inside(script, options)).split("\n").filter(Boolean).map((index) =>
      attempts[index]
    );
  }

  /** A shell line in the sandbox, straight through the engine, so that no command of ours checks or revives anything. */
  directly(script) {
    const { containers, account, workspace } = this.record();
    return this.engine(
      "exec",
      `--user=${account.uid}`,
      `--workdir=${workspace.target}`,
      containers.main,
      "sh",
      "-ec",
      script,
    );
  }

  /** A shell line on the host, in the project. */
  async host(script, options) {
    return succeeded(await this.exec(["sh", "-ec", script], options), script);
  }

  async engine(...args) {
    return succeeded(await this.exec([ENGINE, ...args]), `${ENGINE} ${args.join(" ")}`);
  }

  /** The stored record of the only sandbox, with its slices by name, and the folder that it is in. */
  record() {
    const [{ name }] = Deno.readDirSync(join(this.state, "sandboxes"));
    const folder = join(this.state, "sandboxes", name);
    const record = JSON.parse(Deno.readTextFileSync(join(folder, "record.json")));
    return Object.assign({ folder }, record, ...Object.values(record.slices ?? {}));
  }

  async containers() {
    const { stdout } = await this.exec([ENGINE, "ps", "--all", "--format={{.ID}} {{.Labels}}"], {
      cwd: "/",
    });
    return stdout.split("\n").filter((line) => line.includes(this.folder)).map((line) =>
      line.split(" ")[0]
    );
  }

  supervisor() {
    return Number(Deno.readTextFileSync(join(this.record().folder, "supervisor.pid")));
  }

  /** For each URL, who answered from inside, or "refused" if that was said at once. */
  async reach(urls) {
    const one = (url) =>
      `curl -gsS -m 5 ${url} 2>/dev/null || { [ $? = 7 ] && printf refused || printf hung; }; echo`;
    const answers = (await this.inside(urls.map(one).join("\n"))).split("\n");
    return Object.fromEntries(urls.map((url, index) => [url, answers[index]]));
  }

  /** Puts a script in front of a program, for the calls that get the returned `env`. */
  shim(program, body) {
    const folder = join(this.folder, "shims");
    writeFiles(folder, {
      [program]: `#!/bin/bash\nreal=$(PATH=/usr/bin:/usr/sbin command -v ${program})\n${body}\n`,
    }, UID);
    return { PATH: `${folder}:${LAB}/bin:/usr/bin:/bin` };
  }

  /** Not by `clean`, which would take away the images that the next test needs. */
  async [Symbol.asyncDispose]() {
    const ids = await this.containers();
    const atOnce = ENGINE === "podman" ? ["--time=0", "--depend"] : [];
    if (ids.length) await this.exec([ENGINE, "rm", "--force", ...atOnce, ...ids], { cwd: "/" });
    // A supervisor ends when its record has gone, and may write a last line meanwhile.
    await asRoot('mv "$1" "$1.gone"; rm -rf "$1.gone"', this.folder);
  }
}

export async function project(files = {}, { name = "project", git = true } = {}) {
  const box = new Project(Deno.makeTempDirSync({ dir: HOME }), name);
  Deno.chownSync(box.folder, UID, UID);
  box.write({ "README": "hello\n", ...files });
  if (git) {
    await box.host(
      `git init -q -b main; git config user.name "Test User"; git config user.email user@example.org
      git add -A; git commit -qm "First commit"`,
    );
  }
  return box;
}

/** A project whose config has been approved. */
export async function trusted(files, options) {
  const box = await project(files, options);
  await box.ok("trust --yes");
  return box;
}
