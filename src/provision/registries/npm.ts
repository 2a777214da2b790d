/** The registries in the user's own .npmrc, which npm, pnpm, yarn 1 and bun all read. */

import { Buffer } from "node:buffer";
import {
  basic,
  type Credential,
  type Ecosystem,
  type OwnSettings,
  parseIni,
  type Registry,
  splitLogin,
} from "./registry.ts";

const PUBLIC = /^registry\.(npmjs\.org|yarnpkg\.com)$/;

export function readNpm(own: OwnSettings): Ecosystem {
  const { env, home } = own.host;
  // Variables in lower case are left out: `npm run` sets those from the project's own file.
  const paths = [`${own.configHome}/pnpm/rc`, env.NPM_CONFIG_USERCONFIG || `${home}/.npmrc`];
  const entries = new Map(paths.flatMap((path) => [...parseIni(own.text(path))]));
  if (env.NPM_CONFIG_REGISTRY) entries.set("registry", env.NPM_CONFIG_REGISTRY);
  const valueOf = (key: string) => {
    const text = entries.get(key);
    const names = [...text?.matchAll(/\$\{(\w+)\}/g) ?? []];
    return names.every(([, name]) => env[name!])
      ? text?.replace(/\$\{(\w+)\??\}/g, (_, name) => env[name] ?? "")
      : undefined;
  };
  const credentialAt = (place: string): Credential => {
    if (entries.has(`${place}:_authToken`)) {
      return { scheme: "Bearer", value: valueOf(`${place}:_authToken`) };
    }
    const [user, password] = [valueOf(`${place}:username`), valueOf(`${place}:_password`)];
    return user && password
      ? basic(user, Buffer.from(password, "base64").toString())
      : { scheme: "Basic", value: valueOf(`${place}:_auth`) };
  };
  const places = [
    ...new Set(
      [...entries.keys()].flatMap((key) =>
        /^(\/\/.*):_(authToken|auth|password)$/.exec(key)?.[1] ?? []
      ),
    ),
  ]
    .sort((a, b) => b.length - a.length);
  const isUnder = (url: URL, place: string) =>
    `//${url.host}${url.pathname}/`.startsWith(place.replace(/\/?$/, "/"));
  const named = [...entries.keys()].filter((key) => /^(@[\w.~-]+:)?registry$/.test(key)).flatMap(
    (key) => {
      const found = splitLogin(valueOf(key));
      const place = found && places.find((it) => isUnder(found.url, it));
      const sign = key === "registry" ? undefined : `"${key.split(":")[0]}/`;
      return found
        ? [{ ...found, key, sign, credential: place ? credentialAt(place) : found.credential }]
        : [];
    },
  );
  // A token for a registry that only a project names still goes to the host that the user wrote.
  const others = places.filter((place) => !named.some(({ url }) => isUnder(url, place))).flatMap(
    (place): Registry[] => {
      const found = splitLogin(`https:${place}`);
      return found ? [{ url: found.url, credential: credentialAt(place), sign: place }] : [];
    },
  );
  const isPublic = ({ url }: Registry) => PUBLIC.test(url.host);
  const text = named.filter((it) => it.sign || !isPublic(it)).map(({ key, url }) => `${key}=${url}`)
    .join("\n");
  return {
    name: "npm",
    registries: [...named, ...others].filter((it) => it.credential || !isPublic(it))
      .map((it) => isPublic(it) ? { ...it, isPublic: true } : it),
    files: text ? { ".npmrc": text } : {},
    manifests: ["package.json", ".npmrc", "package-lock.json", "pnpm-lock.yaml", "yarn.lock"],
    elsewhere: ["/*/-/*.tgz"],
    except: [
      "/-/npm/v1/tokens*",
      "/-/npm/v1/user*",
      "/-/user/*",
      "/-/org/*",
      "/-/team/*",
      "/-/whoami",
    ],
  };
}
