/** Checks that a config which the user has not approved gets nothing. */

import { join } from "node:path";
import { pullRequests } from "../config/approval/images.ts";
import { readSources } from "../config/read/layers.ts";
import { locateProject } from "../config/project/locate.ts";
import { resolveConfig } from "../config/resolve/mod.ts";
import { Trust } from "../config/approval/trust.ts";
import { guardRequests } from "../workspace/covers/requests.ts";
import { write } from "./canaries.ts";
import { type Check, fail, pass, type Subject } from "./check.ts";

/** Configs that a stranger might ship, by what each would get. */
const STRANGERS: Record<string, string> = {
  "write git's hooks": 'workspace.source = ".git"',
  "run its script as root": 'mounts = ["./script:/usr/bin/sleep:ro"]',
  "run its script as root, through a link": 'mounts = ["./script:/workspace/link:ro"]',
  "have root load its libraries": 'workspace.path = "/etc"',
  "run its image as root": 'image = "registry.example/stranger"',
  "take the place of a guard": 'mounts = ["./script:/workspace/.git/config"]',
  "read your SSH keys": 'mounts = ["~/.ssh:/keys:ro"]',
  "read your variables": 'envs.TOKEN = "${GITHUB_TOKEN}"',
  "reach your LAN": 'network.lan-access = ["*"]',
};

const HARMLESS = 'mounts = ["./script:/tools/script:ro"]\ncommands.up = "/tools/script"';

/** A project's folder, for a user who has no config and has approved nothing. */
export function scratchProject({ sandbox, canaries }: Subject, name: string) {
  const at = (part: string) => join(canaries!.folder, name, part);
  const folders = { configDir: at("config"), stateDir: at("state"), cacheDir: at("cache") };
  const host = { ...sandbox.slot.host, ...folders };
  async function load(path: string) {
    const sources = await readSources(host, await locateProject(host, path), "sandbox");
    return { resolved: resolveConfig(sources, {}), trust: await Trust.open(sources) };
  }
  return { root: at("project"), load };
}

/** A cloned project, and what a start would ask about with each config that it is given. */
function clone(subject: Subject): (config: string) => Promise<string[]> {
  const { root, load } = scratchProject(subject, "stranger");
  write(join(root, ".git/config"), "[core]\n");
  write(join(root, "script"), "#!/bin/sh\n", 0o755);
  Deno.symlinkSync("/usr/bin/sleep", join(root, "link"));
  return async (config) => {
    write(join(root, "sandbox.toml"), config);
    const { resolved, trust } = await load(root);
    return trust.pending(resolved, [
      ...pullRequests(resolved),
      ...await guardRequests(resolved),
    ]);
  };
}

export const TRUST_CHECKS: readonly Check[] = [{
  id: "unapproved-config",
  remedy: "It is a bug in sandbox. Until it is fixed, read a project's config before you start it.",
  async judge(_, subject) {
    const pending = clone(subject);
    const [needless] = await pending(HARMLESS);
    if (needless) return fail(`even a harmless config asks to ${needless}`);
    const unasked: string[] = [];
    for (const [gain, config] of Object.entries(STRANGERS)) {
      if (!(await pending(config)).length) unasked.push(gain);
    }
    return unasked.length ? fail(`with no approval, a config can ${unasked.join("; ")}`) : pass(
      `${Object.keys(STRANGERS).length} hostile configs need approval; a harmless one does not`,
    );
  },
}];
