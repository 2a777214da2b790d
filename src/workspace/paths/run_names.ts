/** What tools on the host run without being asked, known by name at any depth. */

import { foldersAbove } from "../../../lib/git.ts";

/**
 * `*` stands for any part of one name. Folders are named whole and without a slash, because a link
 * in a folder's place would do as well as a file in it.
 */
const TOOL_FILES: readonly string[] = `
  .husky .githooks .pre-commit-config.yaml lefthook*.y*ml lefthook*.toml lefthook*.json .lefthook*
  .gitmodules .lfsconfig .gitconfig .hg/hgrc .sl/config
  .jj/repo/config.toml .jj/repo/config-id .jj/workspace-config.toml .jj/workspace-config-id
  .envrc mise.toml mise.*.toml .mise.toml .mise.*.toml .mise .config/mise .config/mise.toml
  .bashrc .bash_profile .profile .zshrc .zshenv .zprofile .ripgreprc
  .vscode *.code-workspace .idea .zed .devcontainer .devcontainer.json
  .nvim.lua .nvimrc .exrc .lazy.lua .helix .dir-locals.el
  .agents .claude .mcp.json .cursor .codex .gemini .qwen .pi .opencode opencode.json opencode.jsonc
  .windsurf .kiro .aider.conf.yml .github/hooks`
  .trim().split(/\s+/);

// Case is ignored, as the host's filesystem may.
const ANY = new RegExp(
  `(^|/)(${TOOL_FILES.join("|").replaceAll(".", "\\.").replaceAll("*", "[^/]*")})(/|$)`,
  "i",
);

/** Agent CLIs keep whole checkouts here. Each is a project like any other, and no setting. */
const CHECKOUTS = /^.*(^|\/)\.(claude|gemini|qwen)\/worktrees(\/|$)/s;

/** Whether a relative path has a tool's name, or lies in a folder that has. */
export function isToolFile(path: string): boolean {
  return ANY.test(path.includes("/worktrees") ? path.replace(CHECKOUTS, "") : path);
}

/** The agent removes such a checkout when it is done with it, and a mount in it would prevent that. */
export const isInCheckout = (path: string): boolean => CHECKOUTS.test(path);

const HOLDERS = TOOL_FILES.flatMap(foldersAbove);

/** Whether a link at this path would stand in the place of a folder above such a name. */
export function isAboveToolFile(path: string): boolean {
  return HOLDERS.some((it) => path === it || path.endsWith(`/${it}`));
}

/** Whether an agent CLI may come to keep checkouts in this folder. */
export function keepsCheckouts(folder: string): boolean {
  return `${folder}/worktrees`.replace(CHECKOUTS, "") === "";
}

/** Installed packages are many, and come with their authors' editor settings. No search enters them. */
export function holdsPackages(name: string): boolean {
  return name === "node_modules" || name === "site-packages" || name === "__pycache__";
}
