import { join } from "node:path";
import { readSources } from "../../src/config/layers.ts";
import { locateProject } from "../../src/config/locate.ts";
import { formatProblem } from "../../src/config/problem.ts";
import { allProblems, resolveConfig } from "../../src/config/resolve.ts";
import { Trust } from "../../src/config/trust.ts";
import { buildRequests } from "../../src/image/identity.ts";
import { scratchFolder, writeFiles } from "../support.ts";

export const USER_FILE = "../home/.config/sandbox/config.toml";

/** A project and a home folder on disk, with no engine. Paths are from the project's root. */
export function configured(files, env = {}) {
  const folder = scratchFolder({ "project/.git/HEAD": "", "home/.profile": "" });
  const [root, home] = [join(folder.path, "project"), join(folder.path, "home")];
  const dirs = {
    configDir: `${home}/.config/sandbox`,
    stateDir: `${home}/state`,
    cacheDir: `${home}/cache`,
  };
  const host = { os: "linux", uid: Deno.uid(), gid: Deno.gid(), home, env, ...dirs };
  const write = (more) => writeFiles(root, more);
  const shorten = (text) => text.replaceAll(`${root}/`, "").replaceAll(folder.path, "..");
  const sources = async (cwd = root) => {
    const project = await locateProject(host, cwd);
    return readSources(host, project, project.formats[0] ?? "sandbox");
  };
  const resolved = async (flags = {}, cwd) => resolveConfig(await sources(cwd), flags);
  const withTrust = async (method, flags, cwd) => {
    const it = await resolved(flags, cwd);
    return (await Trust.open(it.sources))[method](it, await buildRequests(it));
  };
  write(files);
  return {
    root,
    host,
    write,
    sources,
    resolved,
    config: async (flags) => (await resolved(flags)).config,
    problems: async () => allProblems(await sources(), {}).map(formatProblem).map(shorten),
    pending: async (flags, cwd) => (await withTrust("pending", flags, cwd)).map(shorten),
    approve: (flags) => withTrust("approve", flags),
    [Symbol.dispose]: folder[Symbol.dispose],
  };
}
