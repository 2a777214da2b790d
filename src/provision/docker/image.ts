/** The engine's image: Debian's own Docker. No project has a say in it, and all sandboxes share it. */

import { sha256 } from "../../../lib/hash.ts";
import type { Engine } from "../../engine/engine.ts";
import { build, makeOnce } from "../../image/build.ts";
import { KIND_LABEL } from "../../image/labels.ts";
import { ensurePulled } from "../../image/pull.ts";
import { aptDockerfile, runStep } from "../../image/recipe.ts";
import PREPARE from "./prepare_image.sh" with { type: "text" };

export const DOCKER_BASE = "docker.io/library/debian:13-slim";

const PACKAGES = `docker.io docker-cli docker-buildx docker-compose rootlesskit slirp4netns uidmap
  apparmor ca-certificates iproute2 iptables jq libcap2-bin mount tini`.split(/\s+/);

const DOCKERFILE = `${aptDockerfile(DOCKER_BASE, PACKAGES)}${runStep(PREPARE, [])}\n`;

export const dockerImage = async (): Promise<string> =>
  `localhost/ws-docker:${(await sha256(DOCKERFILE)).slice(0, 12)}`;

export async function ensureDockerImage(engine: Engine): Promise<string> {
  const reference = await dockerImage();
  const saying = "Building the image of the sandbox's Docker engine. This takes a minute, once.";
  await makeOnce(engine, reference, saying, async () => {
    const remedy = `Check the network, or tag your own Debian 13 image as ${DOCKER_BASE}.`;
    await ensurePulled(engine, DOCKER_BASE, undefined, remedy);
    await build(engine, { reference, labels: { [KIND_LABEL]: "docker" }, dockerfile: DOCKERFILE });
  });
  return reference;
}
