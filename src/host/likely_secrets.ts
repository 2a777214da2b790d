/** Guesses which files are secrets, by name and where that is not enough by content. */

import { smallText } from "../../lib/files.ts";

const HARMLESS = /[._-](example|sample|template|tmpl|dist|defaults?|schema|enc|gpg|age|pub)(\.|$)/i;

/** A name, and what such a file must hold to count. */
const SECRET_FILES: [name: RegExp, content: RegExp][] = [
  [/^\.env([._-].*)?$|\.env$|^\.dev\.vars$/, /^[^#\n=]+=[ \t]*\S/m],
  [/^\.envrc$|\.tfvars$/, /^[^#\n=]*(key|token|secret|passw)\w*[ \t]*=[ \t]*["']?\w/im],
  [/\.pem$/, /PRIVATE KEY/],
  [/^id_(rsa|dsa|ecdsa|ed25519)|\.(key|p8|p12|pfx|ppk|jks|keystore|kdbx)$/, /\S/],
  [/^([._]netrc|\.pgpass|\.git-credentials|\.htpasswd|\.vault-token|kubeconfig)$/, /\S/],
  [/^\.?(secrets?|credentials?)(\.(json|ya?ml|toml|ini|txt|properties))?$/, /\S/],
  [/\.tfstate(\.backup)?$|^client_secret.*\.json$/, /\S/],
  [/(service.?account|adminsdk|[._-]key).*\.json$/, /PRIVATE KEY/],
  [/^\.(npmrc|pypirc|yarnrc\.yml)$/, /(token|password|_auth)[ \t]*[=:][ \t]*["']?\w/i],
];

const ANY_NAME = new RegExp(SECRET_FILES.map(([name]) => name.source).join("|"));

/** Quick, for each of many files. */
export function hasSecretName(name: string): boolean {
  return ANY_NAME.test(name) && !HARMLESS.test(name);
}

export function holdsSecret(name: string, path: string): boolean {
  const text = smallText(path).slice(0, 65_536);
  return SECRET_FILES.some(([pattern, content]) => pattern.test(name) && content.test(text));
}
