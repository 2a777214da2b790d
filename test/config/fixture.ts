import { join } from "node:path";
import { locateProject } from "../../src/config/project/locate.ts";
import { formatProblem } from "../../src/config/problems/problem.ts";
import { readProject } from "../../src/config/load/mod.ts";
import { allProblems, resolveConfig } from "../../src/config/resolve/mod.ts";
import { pullRequests } from "../../src/config/approval/images.ts";
import { Trust } from "../../src/config/approval/trust.ts";
import { buildRequests } from "../../src/image/identity.ts";
import { guardRequests } from "../../src/workspace/covers/requests.ts";
import { scratchFolder, writeFiles } from "../support.ts";

export const USER_FILE = "../home/.config/sandbox/config.toml";

/** A project and a home folder on disk, with no engine. Paths are from the project's root. */
export function configured(files, env = {}, from) {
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
  const sources = async (cwd = root, container) => {
    const project = await locateProject(host, cwd);
    const format = from ?? project.formats[0] ?? "sandbox";
    return readProject({ host, project }, format, { container });
  };
  const resolved = async (flags = {}, cwd) =>
    resolveConfig(await sources(cwd, flags.container), flags);
  const withTrust = async (method, flags, cwd) => {
    const it = await resolved(flags, cwd);
    const extra = [...await buildRequests(it), ...pullRequests(it), ...await guardRequests(it)];
    return (await Trust.open(it.sources))[method](it, extra);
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
