/** Plans the engine's volumes, and sees to the engine from the start to the removal. */

import { harmless } from "../../../lib/errors.ts";
import { stat } from "../../../lib/files.ts";
import { progress } from "../../../lib/report.ts";
import { lines, printableLine } from "../../../lib/text.ts";
import { some } from "../../../lib/wording.ts";
import { ownerText } from "../../engine/container.ts";
import { volumeAt } from "../../engine/helpers.ts";
import { beside, PROGRAM } from "../../inside/runner.ts";
import { helperOf } from "../../inside/volumes.ts";
import { askedBinds } from "../../sandbox/asked_mounts.ts";
import type { Steps } from "../../sandbox/feature.ts";
import { valueOf } from "../../sandbox/slice.ts";
import { engineOf, ensureEngine, removeEngine } from "./engine.ts";
import { dockerImage, ensureDockerImage } from "./image.ts";
import { DATA_FOLDER } from "./plan.ts";
import { DOCKER, DOCKER_DATA, DOCKER_FOLDER, DOCKER_SOCKET, USUAL_SOCKET } from "./slices.ts";
import { dockerObstacle } from "./support.ts";
import FILL from "./fill.sh" with { type: "text" };

/** Those that Docker has named by itself have 64 digits. */
const NAMED_VOLUMES = `find "$1/docker/volumes" -mindepth 1 -maxdepth 1 -type d -printf '%f\\n' |
  grep -vxE '[0-9a-f]{64}' | sort`;

export const steps: Steps = {
  async requireOfEngine(engine, config) {
    const obstacle = config.docker && await dockerObstacle(engine, config);
    if (obstacle) throw obstacle;
  },

  /** Those that the engine does not get, too: the agent could pass it an open folder. See plan.ts. */
  mustCopy(config, unshared) {
    const shared = askedBinds(config, unshared).filter(({ source, readonly, copy }) =>
      config.docker && !readonly && !copy && stat(source)?.isFile !== true
    );
    return Promise.resolve({
      unshared: shared.map(({ source }) => ({ source, isFile: false })),
      notices: [],
    });
  },

  async plan({ config, engine, prefix, existing, mayCreate, asked }) {
    if (!config.docker) return {};
    if (mayCreate) await ensureDockerImage(engine);
    const client = `${prefix}-docker-client`;
    const hasOwnTmp = [...config.volumes, ...asked.map(({ target }) => target)].includes("/tmp");
    const tmp = hasOwnTmp ? undefined : `${prefix}-tmp`;
    return {
      mounts: [
        { ...volumeAt(client, DOCKER_FOLDER), readonly: true },
        ...tmp ? [volumeAt(tmp, "/tmp")] : [],
      ],
      links: [{ path: USUAL_SOCKET, to: DOCKER_SOCKET, replaces: "file" }],
      slices: [
        valueOf(DOCKER, { client, tmp }),
        valueOf(DOCKER_DATA, existing?.read(DOCKER_DATA) ?? `${prefix}-docker`),
      ],
    };
  },

  async makeVolumes(sandbox, labels) {
    const { client, tmp } = sandbox.read(DOCKER) ?? {};
    if (!client) return;
    const mounts = [
      volumeAt(client, DOCKER_FOLDER),
      volumeAt(sandbox.read(DOCKER_DATA)!, DATA_FOLDER),
      ...tmp ? [volumeAt(tmp, "/tmp")] : [],
    ];
    await Promise.all(mounts.map(({ source }) => sandbox.engine.ensureVolume(source, labels)));
    const root = { image: await dockerImage(), binds: [] };
    await beside(sandbox, "volumeEditor", { root, mounts })
      .run(FILL, [ownerText(sandbox.record.account), DOCKER_FOLDER, DATA_FOLDER]);
  },

  provide: ({ sandbox, config }) => ensureEngine(sandbox, config),

  async show({ sandbox, isRunning }) {
    if (!sandbox.read(DOCKER)) return { json: { docker: null }, rows: [] };
    const state = (await engineOf(sandbox))?.isRunning
      ? "running"
      : isRunning
      ? "ended"
      : "stopped";
    const next = state === "ended" ? `; \`${sandbox.command("up")}\` starts it` : "";
    return { json: { docker: state }, rows: [["Docker", `${state}${next}`]] };
  },

  stopContainers: removeEngine,
  removeContainers: removeEngine,

  /** A database in a bind mount is another user's, and closed to all others. */
  async beforeLosses(sandbox) {
    if (!sandbox.read(DOCKER)) return;
    const { binds, askedBinds, workspace, account } = sandbox.record;
    const places = [workspace, ...askedBinds].map(({ target }) => target).concat(
      account.home,
      "/tmp",
    );
    const mounts = binds.filter((it) => it.isVolume && !it.readonly && places.includes(it.target))
      .map(({ source }, index) => volumeAt(source, `/volumes/${index}`));
    const editor = beside(sandbox, "volumeEditor", { root: await helperOf(sandbox), mounts });
    const ofOthers = ["!", "-uid", "0", "!", "-uid", `${account.uid}`];
    const find = (...action: string[]) =>
      editor.run(PROGRAM, ["find", "/volumes", ...ofOthers, ...action]);
    if (!(await find("-print", "-quit")).stdout) return;
    await removeEngine(sandbox);
    await find("-exec", "chown", "-h", ownerText(account), "{}", "+");
  },

  searches: (sandbox) => ({ folders: sandbox.read(DOCKER)?.tmp ? [["repositories", "/tmp"]] : [] }),

  async beforeRemoval(sandbox) {
    const mounts = [volumeAt(sandbox.read(DOCKER_DATA)!, DATA_FOLDER)];
    const listing = await beside(sandbox, "fileReader", { root: await helperOf(sandbox), mounts })
      .run(NAMED_VOLUMES, [DATA_FOLDER]).catch(harmless("they go unnamed"));
    const names = lines(listing?.stdout ?? "").map(printableLine);
    progress(
      `Removing Docker's images${names.length ? `, and its volumes ${some(names, 50)}` : ""}`,
    );
  },
};
