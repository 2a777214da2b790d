/** Where the user's package managers would keep their stores for a project. */

import { ancestry, ifReadable, realPath, stat } from "../../../lib/files.ts";
import { join, resolve } from "node:path";
import { which } from "../../../lib/process.ts";
import type { Host } from "../../host/user.ts";
import { type OwnSettings, parseIni } from "../registries/registry.ts";

const dataHome = ({ env, home }: Host): string => env.XDG_DATA_HOME || join(home, ".local/share");
const has = (folder: string, ...names: string[]): boolean =>
  names.some((name) => ifReadable(() => stat(join(folder, name))));

const deviceOf = (path: string): number | undefined =>
  ancestry(path).map((it) => ifReadable(() => stat(it)?.dev)).find((it) => it !== undefined);

export function pnpmStore(own: OwnSettings, project: string): string | undefined {
  const { host, host: { env, home } } = own;
  if (!has(project, "pnpm-lock.yaml", "pnpm-workspace.yaml") && !which("pnpm")) return undefined;
  const named = env.pnpm_config_store_dir ?? env.NPM_CONFIG_STORE_DIR ??
    /^storeDir: *["']?([^"'\n]+)/m.exec(own.text(`${own.configHome}/pnpm/config.yaml`))?.[1] ??
    [`${home}/.npmrc`, `${own.configHome}/pnpm/rc`].map((it) =>
      parseIni(own.text(it)).get("store-dir")
    ).find(Boolean);
  if (named) return resolve(project, named.replace(/^~(?=\/)/, () => home));
  const usual = join(env.PNPM_HOME || join(dataHome(host), "pnpm"), "store");
  // It links from its store, so on another filesystem it takes the topmost folder that it may write.
  const top = ancestry(project).findLast((it) => {
    const { dev, uid, mode } = stat(it)!;
    return dev === deviceOf(project) && (uid === host.uid || !host.uid || mode! & 0o002);
  });
  return deviceOf(realPath(usual)) === deviceOf(project) || !top ? usual : join(top, ".pnpm-store");
}

export function yarnFolder(host: Host, project: string): string | undefined {
  const usual = host.env.XDG_DATA_HOME
    ? join(dataHome(host), "yarn/berry")
    : join(host.home, ".yarn/berry");
  return has(project, ".yarnrc.yml", ".pnp.cjs") || has(usual, ".")
    ? host.env.YARN_GLOBAL_FOLDER || usual
    : undefined;
}

export function cargoHome({ env, home }: Host): string | undefined {
  const folder = env.CARGO_HOME || join(home, ".cargo");
  return has(folder, ".") || which("cargo") ? folder : undefined;
}
