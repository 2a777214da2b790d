/** The toolchains that come into the host image, and which of their files are programs. */

import { lstat } from "../../../lib/files.ts";
import { basename, dirname, join } from "node:path";
import type { ToolchainName } from "../../config/tables/names.ts";

/** A folder that a toolchain is installed in. All patterns are globs from there. */
export interface Root {
  /** Where it is, unless `variable` says otherwise. */
  usual: readonly string[];
  variable?: string;
  /** Its programs cannot find it from another HOME, so `variable` is set inside. */
  isTold?: boolean;
  /** For one that can be anywhere: the root that a folder on PATH belongs to, if any. */
  around?: (folder: string) => string | undefined;
  /** What comes. All else stays out, and so do the names in selection.ts. */
  parts: readonly string[];
  without?: readonly string[];
  /** Each folder that matches comes only once it has been on PATH. */
  onDemand?: string;
  /** Files that must exist, and come empty. */
  emptied?: readonly string[];
  /** Folders that its programs would otherwise try to make. */
  empty?: readonly string[];
  /** Only this part is mounted, so that the rest of the folder is the sandbox's own. */
  only?: string;
  /** By name: a file of the user's that picks versions. Only the versions come. */
  choices?: Record<string, string>;
  /** Every user of the machine can read all of it, so it is mounted as it is. */
  isPublic?: boolean;
}

export interface Toolchain {
  roots: readonly Root[];
  /** With one of these on PATH it is in use, even if no folder of its own is. */
  programs?: readonly string[];
  /** It puts programs, or links to them, in ~/.local/bin. */
  usesLocalBin?: boolean;
  /** The host's variables that choose among its versions. */
  passed?: readonly string[];
  /** Shell text for each command, with `$root` set to its first folder. */
  preamble?: string;
}

const words = (text: string): string[] => text.split(" ");
const each = (prefix: string, names: string): string[] =>
  words(names).map((name) => `${prefix}/${name}`);

/** Never `etc`, which is where settings and tokens are kept. */
const PREFIX = "bin sbin lib lib64 libexec include share";
const VENV = "bin lib lib64 pyvenv.cfg";
const CONDA =
  `${PREFIX} condabin ssl compiler_compat *-conda-* go etc/profile.d conda-meta/history`;
const GOROOT = "bin pkg/tool pkg/include pkg/linux_* src lib api misc VERSION go.env";
const INSTALLS = { without: each("installs/*/*", "etc conda-meta pkgs") };

function condaAround(folder: string): string | undefined {
  const prefix = dirname(folder);
  if (!lstat(join(prefix, "conda-meta"))) return undefined;
  return basename(dirname(prefix)) === "envs" ? dirname(dirname(prefix)) : prefix;
}

function goAround(folder: string): string | undefined {
  const root = dirname(folder);
  return lstat(join(folder, "go")) && lstat(join(root, "pkg/tool")) ? root : undefined;
}

export const TOOLCHAINS: Record<ToolchainName, Toolchain> = {
  nvm: {
    roots: [{
      usual: ["~/.nvm", "~/.config/nvm"],
      variable: "NVM_DIR",
      parts: each("versions/node/*", PREFIX),
      onDemand: "versions/node/*",
    }],
  },
  fnm: {
    roots: [{
      usual: ["~/.local/share/fnm", "~/.fnm"],
      variable: "FNM_DIR",
      parts: ["aliases", ...each("node-versions/*/installation", PREFIX)],
      onDemand: "node-versions/*",
    }],
  },
  volta: {
    roots: [{
      usual: ["~/.volta"],
      variable: "VOLTA_HOME",
      isTold: true,
      parts: ["bin", "layout.v*", ...each("tools", "image shared user")],
      without: ["tools/image/*/*/etc"],
      empty: words("cache log tmp"),
    }],
  },
  mise: {
    roots: [{
      usual: ["~/.local/share/mise"],
      variable: "MISE_DATA_DIR",
      isTold: true,
      parts: words("bin installs shims plugins migrations"),
      ...INSTALLS,
      choices: { "global.toml": "~/.config/mise/config.toml" },
    }],
    programs: ["mise"],
    usesLocalBin: true,
    // It asks before it reads a project's file, to protect a host. In here there is none to protect.
    preamble: 'export MISE_GLOBAL_CONFIG_FILE="$root/global.toml" MISE_TRUSTED_CONFIG_PATHS=/',
  },
  asdf: {
    roots: [{
      usual: ["~/.asdf"],
      variable: "ASDF_DATA_DIR",
      isTold: true,
      parts: words("bin lib installs shims plugins version.txt"),
      ...INSTALLS,
      choices: { "tool-versions": "~/.tool-versions" },
    }],
    programs: ["asdf"],
    usesLocalBin: true,
    preamble: '[ -e ~/.tool-versions ] || ln -sf "$root/tool-versions" ~/.tool-versions',
  },
  rustup: {
    roots: [
      {
        usual: ["~/.rustup"],
        variable: "RUSTUP_HOME",
        isTold: true,
        parts: ["settings.toml", ...each("toolchains/*", "bin lib libexec")],
        empty: words("update-hashes downloads tmp"),
      },
      { usual: ["~/.cargo"], variable: "CARGO_HOME", parts: ["bin"], empty: ["bin"], only: "bin" },
    ],
    programs: ["rustup"],
    passed: ["RUSTUP_TOOLCHAIN"],
  },
  pyenv: {
    roots: [{
      usual: ["~/.pyenv"],
      variable: "PYENV_ROOT",
      isTold: true,
      parts: [
        ...words("bin libexec pyenv.d shims version"),
        ...each("plugins/*", "bin libexec shims etc/pyenv.d"),
        ...each("versions/*", `${PREFIX} pyvenv.cfg`),
        ...each("versions/*/envs/*", VENV),
      ],
    }],
    passed: ["PYENV_VERSION"],
  },
  uv: {
    roots: [{
      usual: ["~/.local/share/uv"],
      parts: [...each("python/*", PREFIX), ...each("tools/*", VENV)],
    }],
    programs: ["uv", "uvx"],
    usesLocalBin: true,
    // So that a venv made inside names a Python that the host has too.
    preamble: '[ ! -d "$root/python" ] || export UV_PYTHON_INSTALL_DIR="$root/python"',
  },
  conda: {
    roots: [{
      usual: words("~/miniconda3 ~/anaconda3 ~/miniforge3 ~/mambaforge ~/micromamba ~/.conda"),
      around: condaAround,
      parts: [...words(CONDA), ...each("envs/*", CONDA)],
      onDemand: "envs/*",
      emptied: ["conda-meta/history", "envs/*/conda-meta/history"],
    }],
    passed: ["CONDA_PREFIX"],
  },
  pipx: {
    roots: [{
      usual: ["~/.local/share/pipx", "~/.local/pipx"],
      variable: "PIPX_HOME",
      parts: [...each("venvs/*", VENV), ...each("shared", VENV)],
    }],
    usesLocalBin: true,
  },
  go: {
    roots: [
      { usual: ["~/sdk"], parts: each("go*", GOROOT), onDemand: "go*" },
      { usual: [], around: goAround, parts: words(GOROOT) },
      { usual: ["~/go"], variable: "GOPATH", parts: ["bin"] },
    ],
  },
  bun: {
    roots: [{
      usual: ["~/.bun"],
      variable: "BUN_INSTALL",
      parts: ["bin", "install/global/node_modules"],
    }],
  },
  deno: { roots: [{ usual: ["~/.deno"], variable: "DENO_INSTALL", parts: ["bin"] }] },
  sdkman: {
    roots: [{
      usual: ["~/.sdkman"],
      variable: "SDKMAN_DIR",
      parts: ["candidates/*/*"],
      without: ["candidates/*/*/init.d"],
      onDemand: "candidates/*/*",
    }],
    passed: ["JAVA_HOME"],
  },
  homebrew: {
    roots: [{
      usual: ["/home/linuxbrew/.linuxbrew", "~/.linuxbrew"],
      variable: "HOMEBREW_PREFIX",
      parts: [
        ...words(`${PREFIX} opt Cellar`),
        ...each("etc", "ca-certificates/cert.pem openssl*/cert.pem openssl*/openssl.cnf"),
      ],
      without: each("Cellar/*/*", "etc .bottle"),
    }],
  },
  nix: { roots: [{ usual: ["/nix/store"], parts: [], isPublic: true }] },
};

/** Of this folder, only a toolchain's own programs come, and links that lead into a toolchain. */
export const LOCAL_BIN = "~/.local/bin";

/** By folder under the sandbox's HOME: the variables that send installs there. */
export const INSTALL_FOLDERS: Record<string, Record<string, string>> = {
  ".local": {
    NPM_CONFIG_PREFIX: "",
    PYTHONUSERBASE: "",
    PIPX_HOME: "share/pipx",
    PIPX_BIN_DIR: "bin",
    UV_TOOL_DIR: "share/uv/tools",
    UV_TOOL_BIN_DIR: "bin",
    UV_PYTHON_INSTALL_DIR: "share/uv/python",
  },
  ".cargo": { CARGO_HOME: "" },
  "go": { GOPATH: "" },
  ".bun": { BUN_INSTALL: "" },
  ".deno": { DENO_INSTALL_ROOT: "" },
};
