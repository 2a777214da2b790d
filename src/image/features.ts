/**
 * Has the reference `devcontainer` CLI add features to an image. It is shown no file of the
 * project's: only a config that is written here, with no command in it, and copies of the local
 * features. So it runs nothing on this machine but the engine's builder.
 */

import { encode } from "../../lib/bytes.ts";
import { describeError, Failure } from "../../lib/errors.ts";
import { makePrivateFolder, remove, walk } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { lock } from "../../lib/lock.ts";
import { dirname, join, normalize, relative } from "node:path";
import { runShowing, which } from "../../lib/process.ts";
import { shellQuote } from "../../lib/text.ts";
import type { WithFeatures } from "../config/model.ts";
import type { Builder, Engine } from "../engine/engine.ts";
import type { Host } from "../host/user.ts";
import { build, type BuildJob } from "./build.ts";
import { KIND_LABEL } from "./labels.ts";
import { ensurePulled } from "./pull.ts";

const MAX_FILES = 1000;
const MAX_BYTES = 16 * 1024 * 1024;

interface LocalFeature {
  id: string;
  folder: string;
  /** What is hashed and approved is what gets built. The folder may have changed since. */
  files: { name: string; mode: number; bytes: Uint8Array<ArrayBuffer> }[];
  hash: string;
}

async function readLocalFeature(id: string, folder: string): Promise<LocalFeature> {
  const files: LocalFeature["files"] = [];
  let size = 0;
  const isWhole = walk(folder, MAX_FILES, ({ name, isDirectory }, parent) => {
    if (isDirectory) return;
    const path = join(parent, name);
    const info = Deno.lstatSync(path);
    if (!info.isFile) {
      throw new Failure(
        `${path} is not a regular file, and a feature may not lead out of its folder`,
        "Put a copy of the file in its place.",
      );
    }
    if ((size += info.size) > MAX_BYTES) return;
    const mode = info.mode! & 0o100 ? 0o755 : 0o644;
    files.push({ name: relative(folder, path), mode, bytes: Deno.readFileSync(path) });
  });
  if (!isWhole || size > MAX_BYTES) {
    throw new Failure(
      `the feature in ${folder} has more than ${MAX_FILES} files or 16 MiB`,
      "Have its install.sh download what is large.",
    );
  }
  const sums = await Promise.all(
    files.map(async ({ name, mode, bytes }) => JSON.stringify([name, mode, await sha256(bytes)])),
  );
  return { id, folder, files, hash: await sha256(sums.sort().join("\n")) };
}

/** Features name each other by their paths from `.devcontainer`, so those are kept. */
function stagedId(id: string): string {
  if (!id.startsWith(".")) return id;
  return `./${normalize(id).replace(/^\.devcontainer\//, "").replaceAll("..", "__")}`;
}

function stage(folder: string, base: string, image: WithFeatures, local: LocalFeature[]): void {
  const write = (name: string, bytes: Uint8Array, mode: number) => {
    const path = join(folder, ".devcontainer", name);
    Deno.mkdirSync(dirname(path), { recursive: true });
    Deno.writeFileSync(path, bytes, { mode, createNew: true });
  };
  const config = {
    image: base,
    features: Object.fromEntries(image.install.map(({ id, options }) => [stagedId(id), options])),
    overrideFeatureInstallOrder: image.order.length ? image.order.map(stagedId) : undefined,
    remoteUser: image.user,
  };
  // First, so that no feature's file can take its place.
  write("devcontainer.json", encode(JSON.stringify(config)), 0o644);
  for (const { id, files } of local) {
    for (const { name, bytes, mode } of files) write(join(stagedId(id), name), bytes, mode);
  }
}

/** What the CLI takes for `docker`: our engine, with the arguments that our own builds get. */
async function engineScript(engine: Builder): Promise<string> {
  const [client, more] = [engine.argv(), await engine.buildArguments()]
    .map((words) => words.map(shellQuote).join(" "));
  return `#!/bin/sh
case "$1 $2" in
  "build "*) shift; set -- build ${more} "$@" ;;
  "buildx build") shift 2; set -- buildx build ${more} "$@" ;;
esac
exec ${client} "$@"\n`;
}

/** What it takes to reach the engine and a registry. The user's other variables stay out. */
const PASSED =
  /^(PATH|HOME|USER|SSH_AUTH_SOCK|DBUS_SESSION_BUS_ADDRESS|REGISTRY_AUTH_FILE|NODE_EXTRA_CA_CERTS|(XDG|DOCKER|CONTAINERS?|PODMAN|SSL_CERT)_\w+|(HTTPS?|ALL|NO)_PROXY)$/i;

function findFeatureBuilder(): string {
  const program = which("devcontainer");
  if (program) return program;
  throw new Failure(
    "this image has features, which need the devcontainer CLI, and that is not installed",
    "Install it with `npm install --global @devcontainers/cli`.",
  );
}

async function addFeatures(
  engine: Builder,
  { cacheDir }: Host,
  base: string,
  image: WithFeatures,
  local: LocalFeature[],
  { reference, labels, noCache }: Pick<BuildJob, "reference" | "labels" | "noCache">,
): Promise<void> {
  const folder = join(cacheDir, "features");
  // Without BuildKit, the CLI gives every build's features the same image name.
  using _ = await lock(`${folder}.lock`, "another build of features");
  remove(folder);
  makePrivateFolder(folder);
  try {
    stage(folder, base, image, local);
    Deno.writeTextFileSync(join(folder, "engine"), await engineScript(engine), { mode: 0o700 });
    const passed = Object.entries(Deno.env.toObject()).filter(([name]) => PASSED.test(name));
    await runShowing([
      findFeatureBuilder(),
      "build",
      `--workspace-folder=${folder}`,
      `--docker-path=${join(folder, "engine")}`,
      `--image-name=${reference}`,
      ...Object.entries(labels).map(([key, value]) => `--label=${key}=${value}`),
      ...noCache ? ["--no-cache"] : [],
    ], { env: { ...Object.fromEntries(passed), TMPDIR: folder }, clearEnv: true, cwd: folder });
  } catch (error) {
    throw new Failure(`could not add the features to ${base}: ${describeError(error)}`);
  } finally {
    remove(folder);
  }
}

/** `inputs` is all that goes into the image besides its base. `make` gets the base's job. */
export async function planFeatures(image: WithFeatures, host: Host) {
  const { base, install, order, user } = image;
  const local = await Promise.all(
    install.flatMap(({ id, folder }) => folder ? [readLocalFeature(id, folder)] : []),
  );
  const listed = install.map(({ id, options }) => [id, options]);
  return {
    requests: local.map(({ folder, hash }) =>
      `install the feature in ${folder} (content ${hash.slice(0, 32)})`
    ),
    inputs: JSON.stringify([listed, order, user, local.map(({ hash }) => hash)]),
    async make(target: Engine, job: BuildJob): Promise<void> {
      findFeatureBuilder();
      const engine = await target.builder();
      const reference = base.kind === "reference" ? base.reference : `${job.reference}-base`;
      if (base.kind === "reference") await ensurePulled(engine, reference);
      else await build(engine, { ...job, reference, labels: { [KIND_LABEL]: base.kind } });
      await addFeatures(engine, host, reference, image, local, job);
      await target.publish(job.reference);
    },
  };
}
