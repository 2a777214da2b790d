/**
 * Git on the host, talking to a remote with the user's credentials. It runs in a repository of ours,
 * and of the user's settings it is shown only those that say how to connect.
 */

import { Failure, harmless } from "../../../lib/errors.ts";
import { isWithin, realPath } from "../../../lib/files.ts";
import type { Git } from "../../../lib/git.ts";
import { start } from "../../../lib/process.ts";
import { within } from "../../../lib/time.ts";
import { lastValue, type Setting, withoutCredentials } from "../../git/config.ts";
import type { AgentFolders } from "../../host/agent_folders.ts";

import type { RemoteEndpoint } from "../../git/remote_endpoints.ts";
import { checkCommand, checkSshConfig, refuseExposed } from "./exposed.ts";

/** The name under which that git knows the remote. */
export const UPSTREAM = "upstream";

const CONNECTING = /^(credential\..+|http\..+|core\.sshcommand|ssh\.variant|protocol\.version)$/s;
/** These decide which remotes there are, and where. */
const NAMING = /^(include(if\..*)?\.path|remote\..+\.(url|pushurl|proxy|vcs)|url\..+)$/s;
const GIT_VARIABLES = /^GIT_(SSH(_COMMAND|_VARIANT)?|(PROXY_)?SSL_\w+|HTTP_\w+|EXEC_PATH)$/;

/** Nobody is there to answer. With no terminal either, ssh cannot ask. */
const NO_PROMPTS = {
  GIT_TERMINAL_PROMPT: "0",
  GIT_ASKPASS: "",
  SSH_ASKPASS: "false",
  SSH_ASKPASS_REQUIRE: "never",
  GCM_INTERACTIVE: "never",
};

const OURS = [
  "credential.interactive=false",
  "core.hooksPath=/dev/null",
  "gc.autoDetach=false",
  "maintenance.autoDetach=false",
];

const SILENCE_MS = 120_000;
const MAX_OUTPUT = 128 * 1024 * 1024;
const MAX_ERRORS = 16 * 1024;

/** The agent gets these in place of git's own words, which may repeat a token. */
const CAUSES: [RegExp, string][] = [
  [/Host key verification failed/, "its SSH host key is not known, or has changed"],
  [/Permission denied \(/, "no SSH key was accepted; one with a passphrase must be in ssh-agent"],
  [/could not read (Username|Password)|unable to get password/, "no credential helper had a login"],
  [/Authentication failed|error: 40[13]|Permission to .* denied/, "the login was not accepted"],
  [/certificate/i, "its certificate is not trusted"],
  [/resolve (host|proxy)|connect to|timed out|unreachable/i, "it cannot be reached"],
  [/not found|does not appear to be a git repository/i, "it has no such repository"],
  [/No space left on device|Disk quota exceeded/, "the disk is full"],
];

/** What git on the host takes from the user. */
export interface Credentials {
  settings: readonly Setting[];
  /** The git folders that those were read for. The sandbox has its own in their place. */
  covered: readonly string[];
  env: Record<string, string | undefined>;
  writable: AgentFolders;
  /** For the user's eyes alone. */
  log(line: string): void;
  silenceMs?: number;
}

function checkSettings({ settings, covered, env, writable }: Credentials, folder: string): void {
  for (const { key, value, file } of settings) {
    if (!CONNECTING.test(key) && !NAMING.test(key)) continue;
    // The part in between is a URL.
    const what = `git's ${key.replace(/\..*\./s, ".")}`;
    if (file && !covered.some((it) => isWithin(realPath(file), it)) && writable.has(file)) {
      refuseExposed(`the config that sets ${what}`);
    }
    if (NAMING.test(key)) continue;
    const isShort = key.endsWith(".helper") && /^[^!/]/.test(value);
    if (key.endsWith(".helper") || key === "core.sshcommand") {
      checkCommand(
        writable,
        what,
        isShort ? `git-credential-${value}` : value.replace(/^!/, ""),
        folder,
      );
    } else if (writable.isNamedIn(value)) refuseExposed(what);
  }
  for (const name of ["GIT_SSH_COMMAND", "GIT_SSH"]) {
    if (env[name]) checkCommand(writable, name, env[name], folder);
  }
}

export class Transport {
  readonly #env: Record<string, string>;

  /** `folder` is ours. A relative path in a setting leads from there, and so not into the project. */
  constructor(
    readonly endpoint: RemoteEndpoint,
    readonly user: Credentials,
    readonly folder: string,
  ) {
    const { settings, writable, env } = user;
    checkSettings(user, folder);
    if (endpoint.isSsh) {
      checkCommand(writable, "ssh", "ssh", folder);
      checkSshConfig(writable, folder);
    }
    const proxy = lastValue(settings, `remote.${endpoint.remote}.proxy`);
    // In variables, so that a token is neither in an argument nor on disk.
    const config = [
      ...settings.filter(({ key }) => CONNECTING.test(key)).map(({ key, value }) => [key, value]),
      ...proxy === undefined ? [] : [[`remote.${UPSTREAM}.proxy`, proxy]],
      [`remote.${UPSTREAM}.url`, endpoint.url],
      ...OURS.map((it) => it.split("=")),
    ];
    this.#env = Object.fromEntries([
      ...Object.entries(writable.keepOut(env))
        .filter(([name]) => !name.startsWith("GIT_") || GIT_VARIABLES.test(name)),
      ...Object.entries({ ...NO_PROMPTS, LC_ALL: "C", GIT_ALLOW_PROTOCOL: "https:http:ssh" }),
      ["GIT_NO_REPLACE_OBJECTS", "1"],
      ["GIT_CONFIG_COUNT", `${config.length}`],
      ...config.flatMap(([key, value], at) => [
        [`GIT_CONFIG_KEY_${at}`, key],
        [`GIT_CONFIG_VALUE_${at}`, value],
      ]),
    ]);
  }

  /** A helper or a server that falls silent is ended, with all that it has started. */
  async attempt(git: Git, args: string[]): Promise<{ code: number; out: string; errors: string }> {
    const { silenceMs = SILENCE_MS } = this.user;
    const child = start(["git", ...args], {
      cwd: this.folder,
      env: { ...this.#env, ...git.env },
      clearEnv: true,
      detached: true,
      stdin: "null",
      stdout: "piped",
      stderr: "piped",
    });
    const endAll = () => {
      try {
        Deno.kill(-child.pid, "SIGKILL");
      } catch { /* They have all ended. */ }
    };
    addEventListener("unload", endAll);
    let [out, errors, heardAt] = ["", "", Date.now()];
    const readers = [child.stdout, child.stderr]
      .map((it) => it.pipeThrough(new TextDecoderStream()).getReader());
    const [printed, complained] = readers.map(async (reader, isErrors) => {
      for (let text; (text = (await reader.read()).value) !== undefined; heardAt = Date.now()) {
        if (isErrors) errors = (errors + text).slice(-MAX_ERRORS);
        else if ((out += text).length > MAX_OUTPUT) return;
      }
    });
    try {
      const ended = Promise.all([child.status, printed]);
      while (true) {
        const [status] = await within(heardAt + silenceMs - Date.now(), ended) ?? [];
        if (status && out.length <= MAX_OUTPUT) {
          // An ssh that stays for later connections may keep this one open.
          await within(500, complained!);
          return { code: status.code, out, errors };
        }
        if (Date.now() - heardAt < silenceMs && !status) continue;
        endAll();
        await child.status;
        const cause = `nothing was heard for ${
          silenceMs / 1000
        } s; a helper may be asking a question`;
        throw this.failure(errors, out.length > MAX_OUTPUT ? "it has too many refs" : cause);
      }
    } finally {
      removeEventListener("unload", endAll);
      await Promise.all(readers.map((it) => it.cancel().catch(harmless("nothing more is read"))));
    }
  }

  async run(git: Git, args: string[]): Promise<string> {
    const { code, out, errors } = await this.attempt(git, args);
    if (code !== 0) throw this.failure(errors);
    return out;
  }

  failure(errors: string, cause = CAUSES.find(([pattern]) => pattern.test(errors))?.[1]): Failure {
    const { remote, service } = this.endpoint;
    const said = errors.replace(/\w+:\/\/[^\s']+/g, withoutCredentials).trim().slice(-1500);
    this.user.log(`git ${service} ${remote} failed: ${said || cause}`);
    return new Failure(
      `git on the host could not use ${remote}${cause ? `: ${cause}` : ""}`,
      `The user can try \`git ls-remote ${remote}\` outside the sandbox, where it must ask no question.`,
    );
  }
}
