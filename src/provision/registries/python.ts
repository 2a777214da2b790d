/** The indexes in the user's own settings for pip and uv. */

import * as toml from "smol-toml";
import { parseSettings, type Table } from "../agent_clis/settings.ts";
import {
  basic,
  type Credential,
  type Ecosystem,
  type OwnSettings,
  parseIni,
  type Registry,
  splitLogin,
} from "./registry.ts";

interface Index extends Pick<Registry, "url" | "credential"> {
  /** uv's plain fields. */
  fields: { name?: string; default?: boolean; explicit?: boolean };
}

const words = (text: unknown): string[] =>
  [text ?? []].flat().join(" ").split(/\s+/).filter(Boolean);

function fromNetrc(own: OwnSettings, host: string): Credential | undefined {
  const { env, home } = own.host;
  const all = words(own.text(env.NETRC || `${home}/.netrc`).replace(/^\s*#.*/gm, ""));
  const start = all.findIndex((word, at) => word === "machine" && all[at + 1] === host);
  const rest = start < 0 ? [] : all.slice(start + 2);
  const end = rest.findIndex((word, at) => at % 2 === 0 && /^(machine|default)$/.test(word));
  const field = (name: string) =>
    rest.slice(0, end < 0 ? undefined : end).find((_, at) => at % 2 && rest[at - 1] === name);
  return field("password") ? basic(field("login") ?? "", field("password")!) : undefined;
}

function indexAt(own: OwnSettings, text: unknown, fields: Index["fields"]): Index[] {
  const found = splitLogin(text);
  if (!found) return [];
  const variable = (part: string) =>
    own.host.env[`UV_INDEX_${fields.name?.toUpperCase().replace(/\W/g, "_")}_${part}`];
  const named = variable("PASSWORD")
    ? basic(variable("USERNAME") ?? "", variable("PASSWORD")!)
    : undefined;
  return [{
    url: found.url,
    credential: named ?? found.credential ?? fromNetrc(own, found.url.hostname),
    fields,
  }];
}

function readPip(own: OwnSettings): { indexes: Index[]; text: string } {
  const { env, home } = own.host;
  const folders = [
    "/etc",
    `${home}/.pip`,
    `${home}/Library/Application Support/pip`,
    `${own.configHome}/pip`,
  ];
  const paths = [...folders.map((it) => `${it}/pip.conf`), env.PIP_CONFIG_FILE];
  const entries = new Map(
    paths.flatMap((path) => [...parseIni(own.text(path), /[=:]/)]).map((
      [key, it],
    ) => [key.replaceAll("_", "-"), it]),
  );
  const valuesOf = (key: string) =>
    words(
      env[`PIP_${key.toUpperCase().replaceAll("-", "_")}`] ?? entries.get(`install.${key}`) ??
        entries.get(`global.${key}`),
    );
  const [main, extra] = ["index-url", "extra-index-url"].map((key) =>
    valuesOf(key).flatMap((it) => indexAt(own, it, {}))
  );
  const lines = Object.entries({
    "index-url": main!.map(({ url }) => url),
    "extra-index-url": extra!.map(({ url }) => url),
    "trusted-host": valuesOf("trusted-host").filter((it) => /^[\w.:-]+$/.test(it)),
  }).filter(([, all]) => all.length).map(([key, all]) => `${key} = ${all.join(" ")}`);
  const indexes = [...main!, ...extra!];
  return { indexes, text: indexes.length ? ["[global]", ...lines].join("\n") : "" };
}

/** The strongest first, as uv searches them. */
function readUv(own: OwnSettings): Index[] {
  const { env } = own.host;
  const listed = (text: unknown, isDefault = false) =>
    words(text).flatMap((word) => {
      const [, name, url] = /^(?:([\w.-]+)=)?(.*)$/.exec(word)!;
      return indexAt(own, url, { ...name && { name }, ...isDefault && { default: true } });
    });
  const inFile = (data: Table) => [
    ...[data.index ?? []].flat().flatMap((it) => {
      const fields = Object.entries(it as Table).filter(([key]) =>
        /^(name|default|explicit)$/.test(key)
      );
      return indexAt(own, (it as Table).url, Object.fromEntries(fields));
    }),
    ...[data, data.pip as Table ?? {}].flatMap((
      it,
    ) => [...listed(it["extra-index-url"]), ...listed(it["index-url"], true)]),
  ];
  const paths = env.UV_CONFIG_FILE
    ? [env.UV_CONFIG_FILE]
    : [`${own.configHome}/uv/uv.toml`, "/etc/uv/uv.toml"];
  const all = [
    ...listed([env.UV_INDEX ?? [], env.UV_EXTRA_INDEX_URL ?? []].flat()),
    ...listed(env.UV_DEFAULT_INDEX ?? env.UV_INDEX_URL, true),
    ...paths.flatMap((path) => inFile(parseSettings(".toml", own.text(path)) ?? {})),
  ];
  const isSame = (a: Index, b: Index) =>
    a.fields.default && b.fields.default || a.fields.name && a.fields.name === b.fields.name;
  return all.filter((it, at) => !all.slice(0, at).some((other) => isSame(it, other)));
}

export function readPython(own: OwnSettings): Ecosystem {
  const [pip, uv] = [readPip(own), readUv(own)];
  const index = uv.map(({ url, fields }) => ({ ...fields, url: url.href }));
  const registries = [...pip.indexes, ...uv].filter(({ url }) => url.host !== "pypi.org")
    .map(({ url, credential, fields }) => ({
      // The files lie beside the index.
      url: new URL(url.href.replace(/\/\+?simple\/?$/, "/")),
      credential,
      sign: fields.explicit ? `"${fields.name}"` : undefined,
    }));
  return {
    name: "python",
    registries,
    files: {
      ...pip.text && { ".config/pip/pip.conf": pip.text },
      ...index.length && { ".config/uv/uv.toml": toml.stringify({ index }) },
    },
    manifests: ["pyproject.toml", "requirements.txt", "setup.py", "uv.lock"],
    elsewhere: ["/*/pypi/*", "/*.whl", "/*.whl.metadata"],
    except: [],
  };
}
