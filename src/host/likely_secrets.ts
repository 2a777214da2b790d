/** Guesses which files are secrets, by name and where that is not enough by content. */

import { smallText } from "../../lib/files.ts";

const HARMLESS = /[._-](example|sample|template|tmpl|dist|defaults?|schema|enc|gpg|age|pub)(\.|$)/i;

/** Source and documents, as `.env.d.ts` and `id_rsa.md` are. */
const SOURCE = /\.([cm]?[jt]sx?|py|rb|go|rs|php|md)$/i;

const VARIABLES = /^\.env([._-].*)?$|\.env$|^\.dev\.vars(\..*)?$|^\.flaskenv$/i;
const SETTINGS = /^\.envrc([._-].*)?$|\.tfvars$/i;

/** A value under a credential's name, a password in a URL, or a long random value. */
const ASSIGNED =
  /(key|token|secret|passw|credential)\w*[ \t]*=[ \t]*["']?\w|:\/\/[^\s/@:]*:[^\s/@$]+@|=[^\s$]{0,99}(?=\w*\d)\w{20}/i;

/** A token in a remote's URL, or in a header that git sends. */
export const GIT_CREDENTIAL =
  /:\/\/([^/\s]*:|gh[pousr]_|github_pat_|glpat-)[^/\s]*@|^\s*extraheader\s*=/im;

/** A name, and what such a file must hold to count. */
const SECRET_FILES: [name: RegExp, content: RegExp][] = [
  [VARIABLES, /\S/],
  [SETTINGS, ASSIGNED],
  [/\.pem$/, /PRIVATE KEY/],
  [/^id_(rsa|dsa|ecdsa|ed25519)|\.(key|p8|p12|pfx|ppk|jks|keystore|kdbx)$/, /\S/],
  [/^([._]netrc|\.pgpass|\.git-credentials|\.htpasswd|\.vault-token|kubeconfig)$/, /\S/],
  [/^\.?(secrets?|credentials?)(\.(json|ya?ml|toml|ini|txt|properties))?$/, /\S/],
  [/\.tfstate(\.\d+)?$|^client_secret.*\.json$/, /\S/],
  [/(service.?account|adminsdk|(^|[._-])key).*\.json$/, /PRIVATE KEY/],
  [/^\.gitconfig$/, GIT_CREDENTIAL],
  [/^\.(npmrc|pypirc|yarnrc\.yml)$/, /(token|password|_auth)[ \t]*[=:][ \t]*["']?\w/i],
];

const ANY_NAME = new RegExp(SECRET_FILES.map(([name]) => name.source).join("|"), "i");

/** What editors and people add to the name of a backup, a swap file or an autosave. */
const BACKUP = /(\.~\d+~|[~#]|\.(sw[a-p]|un~|bak|backup|old|orig|save|tmp)|___jb_\w+| copy)$/i;

/** Its own name, and for a backup those of the file that it may be one of. */
function namesOf(name: string): string[] {
  const stem = name.replace(BACKUP, "");
  return stem === name ? [name] : [name, stem, stem.replace(/^[.#]/, "")];
}

/** Quick, for each of many files. */
export function hasSecretName(name: string): boolean {
  return namesOf(name).some((it) => ANY_NAME.test(it) && !HARMLESS.test(it) && !SOURCE.test(it));
}

const SECRET_FOLDER =
  /\/(\.?secrets|\.(ssh|aws|gnupg|kube))\/(?!readme|known_hosts|license|makefile)[^/.]+(\.(txt|json|ya?ml|toml|ini|conf))?$/i;

/** A repository's or a submodule's. */
export const isGitConfig = (path: string): boolean =>
  path.endsWith("/config") && /\/\.git\/(modules\/.+\/)?config$/.test(path);

/** The name by which a file is judged, if it may be a secret. In some folders, any data file is one. */
export function secretNameOf(path: string): string | undefined {
  if (isGitConfig(path)) return ".gitconfig";
  const name = path.slice(path.lastIndexOf("/") + 1);
  return hasSecretName(name) ? name : SECRET_FOLDER.test(path) ? "secret" : undefined;
}

/** Whether a secret of this name is made of `NAME=value` lines. */
export function hasVariablesName(name: string): boolean {
  return namesOf(name).some((it) => VARIABLES.test(it) || SETTINGS.test(it));
}

/** `text` need only be the start of the file. */
export function looksSecret(name: string, text: string): boolean {
  const names = namesOf(name.toLowerCase());
  return hasSecretName(name) &&
    SECRET_FILES.some(([pattern, content]) =>
      names.some((it) => pattern.test(it)) && content.test(text.slice(0, 65_536))
    );
}

export function holdsSecret(name: string, path: string): boolean {
  return looksSecret(name, smallText(path));
}

/** Stricter, for a file that someone chose to commit: its name alone is then no sign of a secret. */
export function holdsCredential(text: string): boolean {
  const start = text.slice(0, 65_536);
  return ASSIGNED.test(start) || /PRIVATE KEY|(key|token|secret|password)": *"\w/i.test(start);
}
