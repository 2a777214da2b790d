/** What must be found out before a sandbox is planned on an engine that is not on this machine. */

import { Failure } from "../../../lib/errors.ts";
import { isWithin, stat } from "../../../lib/files.ts";
import { run } from "../../../lib/process.ts";
import type { Config } from "../../config/model.ts";
import type { Engine } from "../../engine/engine.ts";
import { isShared } from "../../engine/sharing.ts";
import type { Account } from "../../host/account.ts";
import type { Host } from "../../host/user.ts";
import { hostNetworks } from "../../host/networks.ts";
import { ensureHelper, helperImage, installedHelper } from "../../image/helper.ts";
import type { AskedBind } from "../../sandbox/record.ts";
import { TEMPORARY } from "../../../lib/temporary_names.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import { askedBinds, type Unshared } from "../../sandbox/asked_mounts.ts";
import { userNamespace } from "../../engine/container.ts";
import { traitsOf } from "../../engine/traits.ts";
import { helperArgv } from "../../engine/helpers.ts";
import type { Survey } from "../../sandbox/plan_part.ts";

/** A lone file is copied into a volume and linked to, and nothing of it flows back. */
function checkFile({ source, target, readonly }: AskedBind, config: Config): void {
  const isNested = [config.workspace, ...config.mounts].some((it) =>
    it.target !== target && isWithin(target, it.target)
  );
  const obstacle = !stat(source)!.isFile
    ? "only files and folders can be copied"
    : !readonly
    ? "a lone file can be copied only read-only"
    : isNested && "a lone file cannot be copied into another mount";
  if (!obstacle) return;
  throw new Failure(
    `the engine cannot see ${source}, and ${obstacle}`,
    "Mount the folder that it is in, or share that folder with the engine's machine.",
  );
}

/** Tried for each new container, since the user may have changed what is shared. */
async function findUnshared(
  engine: Engine,
  config: Config,
  account: Account,
  mayWrite: boolean,
): Promise<Unshared[]> {
  const look = (bind: AskedBind) => {
    if (!traitsOf(engine.facts).sharesFiles) return false;

    return isShared(engine, bind, {
      root: { image: helperImage(engine.facts), binds: [] },
      user: bind.readonly ? undefined : account,
      userns: userNamespace(engine.facts, account),
    }, mayWrite ? TEMPORARY : undefined);
  };
  const found = await Promise.all(
    askedBinds(config).filter(({ copy }) => !copy).map(async (bind) => {
      const isFile = stat(bind.source)?.isDirectory === false;
      if (await look(bind)) return [];
      if (isFile) checkFile(bind, config);
      return [{ source: bind.source, isFile }];
    }),
  );
  return found.flat();
}

function unsharedNotices({ project }: Config, unshared: readonly Unshared[]): string[] {
  if (!unshared.length) return [];
  const names = unshared.map(({ source }) =>
    source === project ? "the project" : fromFolder(project, source)
  );
  return [
    `The engine's machine does not share ${
      some(names)
    }, so the sandbox gets a copy that is kept in step.`,
  ];
}

/** The networks of the engine's machine that are not ours too. Its API may be there. */
async function engineNetworks(engine: Engine): Promise<string[]> {
  const root = { image: helperImage(engine.facts), binds: [] };
  const { stdout } = await run(
    await helperArgv(engine, "addressProbe", ["ip", "-oneline", "address"], { root }),
  );
  const cidrs = [...stdout.matchAll(/ inet6? ([\da-f:.]+)(\/\d+)?/g)].map(([, address, bits]) =>
    address! + (bits ?? (address!.includes(":") ? "/128" : "/32"))
  );
  const ours = hostNetworks().onLink.map(({ text }) => text);
  return hostNetworks({ cidrs, resolvConf: "" }).onLink.map(({ text }) => text).filter((it) =>
    !ours.includes(it)
  );
}

interface RemoteFacts {
  unshared: Unshared[];
  seesState: boolean;
  networks: Survey["engineNetworks"];
  notices: string[];
}

/** With `mayCreate` unset, no image is built and no file is written. */
export async function surveyRemote(
  engine: Engine,
  config: Config,
  account: Account,
  host: Host,
  mayCreate: boolean,
): Promise<RemoteFacts> {
  if (engine.ownAddresses) {
    const unshared = await findUnshared(engine, config, account, false);
    const found = config.network.mode === "none" ? undefined : await engine.ownAddresses();
    const networks = { ranges: found?.ranges ?? [], isPartlyKnown: !found?.isWhole };
    return { unshared, seesState: false, networks, notices: [] };
  }
  const installed = await installedHelper(engine);
  if (!mayCreate && installed !== "helper-built") {
    const notice =
      "The first start builds the helper image, and then tries which of these folders " +
      "the engine's machine shares. The others are copied.";
    return { unshared: [], seesState: false, networks: undefined, notices: [notice] };
  }
  await ensureHelper(engine, installed);
  const state = { source: host.stateDir, target: "/", readonly: true };
  const root = { image: helperImage(engine.facts), binds: [] };
  const [seesState, unshared, ranges] = await Promise.all([
    askedBinds(config).some(({ copy }) => !copy) &&
    isShared(engine, state, { root }, mayCreate ? TEMPORARY : undefined),
    findUnshared(engine, config, account, mayCreate),
    config.network.mode === "default" ? engineNetworks(engine) : [],
  ]);
  return { unshared, seesState, networks: { ranges }, notices: unsharedNotices(config, unshared) };
}
