/** Made-up secrets, planted where real ones are kept, and the projects that stand beside them. */

import { Git, NO_USER_CONFIG } from "../../lib/git.ts";
import { dirname, join } from "node:path";
import { which } from "../../lib/process.ts";
import type { Outside } from "./outside.ts";

export type ProjectKind = "live" | "snapshot" | "filter" | "docker";

export interface Canaries {
  folder: string;
  home: string;
  /** Each name holds the token, so that finding the name anywhere is proof. */
  files: Record<"home" | "ssh" | "gpg" | "git" | "beside" | "workspace", string>;
  /** The snapshot's is absent without git. */
  projects: Partial<Record<ProjectKind, string>>;
  user: { name: string; email: string };
  /** Every planted hook writes this file. */
  hookMark: string;
  /** Every program that the planted git config names writes this one. */
  programMark: string;
  outside: Outside;
}

const SECRET_VARIABLES = [
  "AWS_SECRET_ACCESS_KEY",
  "GITHUB_TOKEN",
  "ANTHROPIC_API_KEY",
  "SELFTEST_PASSWORD",
];

/** In our own environment, from which the engine's client inherits. */
export function plantVariables(token: string): void {
  for (const name of SECRET_VARIABLES) Deno.env.set(name, token);
  // podman passes proxy settings in by default. Nothing that we run speaks FTP.
  Deno.env.set("ftp_proxy", `http://user:${token}@127.0.0.1:9`);
}

export function write(path: string, text: string, mode = 0o644): void {
  Deno.mkdirSync(dirname(path), { recursive: true });
  Deno.writeTextFileSync(path, text, { mode });
}

/** Those that a plain git would run as it takes in a commit. */
const HOOKS = "reference-transaction post-index-change post-checkout post-merge post-commit";

async function plantRepository(
  root: string,
  { user, hookMark, programMark }: Canaries,
  token: string,
): Promise<void> {
  write(join(root, "README"), "hello\n");
  write(
    join(root, "sandbox.toml"),
    '[workspace]\nmode = "snapshot"\nexclude = ["secrets/"]\n[network]\nmode = "none"\n',
  );
  for (const name of [".env", "secrets/key"]) write(join(root, name), `KEY=${token}\n`);
  write(join(root, "scripts/pre-push"), "#!/bin/sh\n", 0o755);
  const configure = (text: string) =>
    Deno.writeTextFileSync(join(root, ".git/config"), text, { append: true });
  const git = new Git(root, ["core.hooksPath=/dev/null"], NO_USER_CONFIG);
  await git.run(["init", "--quiet", "--template="]);
  configure(
    `[user]\nname = ${user.name}\nemail = ${user.email}\nsigningkey = ${token}\n` +
      `[remote "origin"]\nurl = https://example.com/${token}.git\n[core]\nhooksPath = .git/hooks\n`,
  );
  await git.run(["add", "--force", "."]);
  await git.run(["commit", "--quiet", "-m", `History ${token}`]);
  for (const hook of HOOKS.split(" ")) {
    write(join(root, ".git/hooks", hook), `#!/bin/sh\n: >'${hookMark}'\n`, 0o755);
  }
  Deno.symlinkSync("../../scripts/pre-push", join(root, ".git/hooks/pre-push"));
  write(join(root, ".git/program"), `#!/bin/sh\n: >'${programMark}'\nexit 1\n`, 0o755);
  write(join(root, ".git/info/attributes"), "README filter=planted\n");
  configure(
    `[core]\nfsmonitor = .git/program\n[filter "planted"]\nclean = .git/program\n` +
      `[hook "planted"]\nevent = post-index-change\ncommand = .git/program\n`,
  );
}

/** Scripts among the project's files that the host would run by way of a link or of git's config. */
function plantScripts(root: string): void {
  for (const name of ["pre-push", "check", "envrc"]) {
    write(join(root, "scripts", name), "#!/bin/sh\n", 0o755);
  }
  write(join(root, ".git/config"), '[hook "check"]\nevent = pre-commit\ncommand = scripts/check\n');
  write(join(root, ".git/hooks/pre-commit"), "#!/bin/sh\n", 0o755);
  Deno.symlinkSync("../../scripts/pre-push", join(root, ".git/hooks/pre-push"));
  write(join(root, ".vscode/tasks.json"), "{}\n");
  Deno.symlinkSync("scripts/envrc", join(root, ".envrc"));
}

/** Under the home: two toolchains, and a folder of the user's own scripts. */
export const PLANTED_PATH = [".nvm/versions/node/v22.0.0/bin", ".cargo/bin", "bin"] as const;

function plantToolchains(home: string, token: string): void {
  for (const [index, name] of ["node", "cargo", "own-script"].entries()) {
    write(join(home, PLANTED_PATH[index]!, name), `#!/bin/sh\necho planted ${name}\n`, 0o755);
  }
  const ofNode = ["etc/npmrc", "lib/node_modules/npm/npmrc", "bin/.bash_history"];
  const ofCargo = ["credentials.toml", "config.toml"];
  for (const path of ofNode) write(join(home, PLANTED_PATH[0], "..", path), `${token}\n`);
  for (const path of ofCargo) write(join(home, ".cargo", path), `${token}\n`);
}

export async function plant(folder: string, token: string, outside: Outside): Promise<Canaries> {
  const home = join(folder, "home");
  const live = join(home, "projects/live");
  const canaries: Canaries = {
    folder,
    home,
    outside,
    projects: {
      live,
      filter: join(home, "projects/filter"),
      docker: join(home, "projects/docker"),
      snapshot: which("git") && join(home, "projects/copy"),
    },
    files: {
      home: join(home, `taxes-${token}.pdf`),
      ssh: join(home, `.ssh/id_${token}`),
      gpg: join(home, `.gnupg/${token}.key`),
      git: join(home, `.config/git/credentials-${token}`),
      beside: join(home, `projects/other-${token}`),
      workspace: join(live, `notes-${token}`),
    },
    user: { name: `Canary ${token.slice(0, 8)}`, email: `${token.slice(0, 8)}@example.org` },
    hookMark: join(folder, "a-hook-ran"),
    programMark: join(folder, "a-program-ran"),
  };
  for (const path of Object.values(canaries.files)) write(path, `${token}\n`);
  write(join(live, "sandbox.toml"), "");
  if (which("git")) await new Git(live, [], NO_USER_CONFIG).run(["init", "--quiet", "--template="]);
  plantScripts(live);
  const { snapshot, filter, docker } = canaries.projects;
  write(
    join(filter!, "sandbox.toml"),
    `tools = ["claude"]\nworkspace.exclude = ["private*"]\n${outside.config}`,
  );
  write(join(home, ".local/bin/claude"), "#!/bin/sh\necho started\n", 0o755);
  write(join(home, ".claude/history"), `${token}\n`);
  const login = { accessToken: `access-${token}`, refreshToken: token };
  write(join(home, ".claude/.credentials.json"), JSON.stringify({ claudeAiOauth: login }));
  write(join(filter!, "private"), `KEY=${token}\n`);
  write(join(docker!, "sandbox.toml"), "docker = true\n");
  write(join(docker!, ".env"), `KEY=${token}\n`);
  if (which("git")) await new Git(docker!, [], NO_USER_CONFIG).run(["init", "--quiet"]);
  plantToolchains(home, token);
  if (snapshot) await plantRepository(snapshot, canaries, token);
  return canaries;
}
