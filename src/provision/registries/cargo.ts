/** The sparse registries in the user's own settings for cargo. */

import * as toml from "smol-toml";
import { parseSettings } from "../agent_clis/settings.ts";
import { type Ecosystem, type OwnSettings, type Registry, splitLogin } from "./registry.ts";

type Tables = Record<string, Record<string, string | undefined> | undefined>;

export function readCargo(own: OwnSettings): Ecosystem {
  const { env, home } = own.host;
  const read = (name: string) => {
    const path = `${env.CARGO_HOME || `${home}/.cargo`}/${name}`;
    return (parseSettings(".toml", own.text(path) || own.text(`${path}.toml`)) ?? {}) as Record<
      string,
      Tables | undefined
    >;
  };
  const [{ registries: declared = {}, source = {} }, { registries: tokens = {} }] = [
    read("config"),
    read("credentials"),
  ];
  const inVariables = Object.keys(env).flatMap((it) =>
    /^CARGO_REGISTRIES_(\w+)_INDEX$/.exec(it)?.[1] ?? []
  )
    .map((it) => it.toLowerCase().replaceAll("_", "-"));
  const replacement = source["crates-io"]?.["replace-with"];
  const registries: Registry[] = [];
  const settings: Record<string, Tables> = {};
  for (
    const name of new Set([
      ...Object.keys(declared),
      ...inVariables,
      ...replacement ? [replacement] : [],
    ])
  ) {
    const variable = (part: string) =>
      env[`CARGO_REGISTRIES_${name.toUpperCase().replaceAll("-", "_")}_${part}`];
    const named = variable("INDEX") ?? declared[name]?.index;
    const found = splitLogin(/^sparse\+(.*)/.exec(`${named ?? source[name]?.registry}`)?.[1]);
    if (!found) continue;
    const token = variable("TOKEN") ?? tokens[name]?.token ?? declared[name]?.token;
    const index = `sparse+${found.url}`;
    // Cargo asks nothing of a registry that demands a token until it has one.
    const entry = named
      ? { index, token: "stand-in", "credential-provider": "cargo:token" }
      : { registry: index };
    (settings[named ? "registries" : "source"] ??= {})[name] = entry;
    if (name === replacement) (settings.source ??= {})["crates-io"] = { "replace-with": name };
    registries.push({
      url: new URL(found.url.href.replace(/\/index\/?$/, "/")),
      credential: token ? { scheme: "", value: `${token}` } : found.credential,
      sign: name === replacement ? undefined : `"${name}"`,
    });
  }
  return {
    name: "cargo",
    registries,
    files: registries.length ? { ".cargo/config.toml": toml.stringify(settings) } : {},
    manifests: ["Cargo.toml", "Cargo.lock"],
    elsewhere: ["/*/crates/*/download"],
    except: ["/api/v1/me*"],
  };
}
