/** What tools on the host run without being asked, known by name at any depth. */

/**
 * As gitignore patterns. Folders are named whole and without a slash, because a link in a folder's
 * place would do as well as a file in it.
 */
export const TOOL_FILES: readonly string[] = `
  .husky .githooks .pre-commit-config.yaml lefthook*.y*ml lefthook*.toml lefthook*.json .lefthook*
  .gitmodules .lfsconfig
  .envrc mise.toml mise.*.toml .mise.toml .mise.*.toml .mise
  .vscode *.code-workspace .idea .zed .devcontainer .devcontainer.json
  .nvim.lua .nvimrc .exrc .lazy.lua .helix .dir-locals.el
  .agents .claude .mcp.json .cursor .codex .gemini .qwen .pi .opencode opencode.json opencode.jsonc`
  .trim().split(/\s+/);

const ANY = new RegExp(
  `^(?:${TOOL_FILES.join("|").replaceAll(".", "\\.").replaceAll("*", ".*")})$`,
  "is",
);

/** Case is ignored, as the host's filesystem may. */
export function isToolFile(name: string): boolean {
  return ANY.test(name);
}

/** Installed packages are many, and come with their authors' editor settings. No search enters them. */
export function holdsPackages(name: string): boolean {
  return name === "node_modules" || name === "site-packages" || name === "__pycache__";
}
