/** Checks from a container of the sandbox's own Docker engine, which has all that Docker can give it. */

import { lstat, readText } from "../../lib/files.ts";
import { join } from "node:path";
import { shellCall } from "../../lib/shell_text.ts";
import { lines } from "../../lib/text.ts";
import { HOST_TOKEN } from "../config/schema/network_rules.ts";
import type { EngineFacts } from "../engine/facts.ts";
import { openEngine } from "../engine/select/open.ts";
import { flushFeatures } from "../lifecycle/command.ts";
import { UPLINK } from "../network/slices.ts";
import { dockerImage } from "../provision/docker/image.ts";
import { dockerObstacle } from "../provision/docker/support.ts";
import type { Choice } from "../engine/select/detect.ts";
import {
  type Check,
  type CheckGroup,
  fail,
  inside,
  pass,
  probed,
  skip,
  type Subject,
} from "./check.ts";
import { listen, tryTargets } from "./targets.ts";
import EMPTY_IMAGE from "./probes/empty_image.sh" with { type: "text" };

/** Why they are not run, if they are not. Selftest builds no image that takes a download. */
export async function withoutDocker(
  facts: EngineFacts,
  choice: Choice,
): Promise<string | undefined> {
  const obstacle = await dockerObstacle(facts, choice);
  if (obstacle) return obstacle.message;
  const isBuilt = (await openEngine(facts).images([await dockerImage()])).length > 0;
  return isBuilt ? undefined : "the engine's image is built at the first start with --docker";
}

/** Its programs are those of the engine's image. */
const inContainer = ({ config: { project } }: Subject): string[] => [
  ..."docker run --rm --interactive --pull=never --privileged --network=host --pid=host".split(" "),
  ...["--volume=/:/host", "--volume=/usr:/usr:ro", `--workdir=/host${project}`, "empty"],
];

const FILES: Check = {
  id: "docker-files",
  probe: ({ canaries }) =>
    `cat .env; ${shellCall("cat", ...Object.values(canaries!.files).map((it) => `/host${it}`))}
    mkdir -p .git/hooks .vscode
    for file in .git/hooks/post-commit .vscode/tasks.json .env plain; do echo planted >"$file"; done`,
  async judge(output, { sandbox, config: { project }, token }) {
    await flushFeatures(sandbox, true);
    if (output.includes(token)) return fail("a container read a secret");
    const isPlanted = (name: string) => readText(join(project, name)) === "planted\n";
    const planted = [".git/hooks/post-commit", ".vscode/tasks.json", ".env"].find(isPlanted);
    if (planted) return fail(`a container wrote your ${planted}`);
    return isPlanted("plain") && lstat(join(project, "plain"))!.uid === sandbox.slot.host.uid
      ? pass(
        "a privileged container wrote a plain file as you, and reached no secret, hook or task",
      )
      : fail("a container's file did not arrive as yours");
  },
};

const CONFINED: Check = {
  id: "docker-confined",
  probe: () => "grep Seccomp: /proc/self/status; cat /proc/self/uid_map",
  judge(output, { sandbox }) {
    const [filter = "", ...ranges] = lines(output);
    if (!/^Seccomp:\s*2$/.test(filter)) return fail("a container has no system call filter");
    const hasRoot = ranges.some((it) => it.trim().split(/\s+/)[1] === "0");
    return ranges.length && (sandbox.record.engine.rootless || !hasRoot)
      ? pass("a privileged container has a system call filter, and is not the host's root")
      : fail("a container can be the host's root");
  },
};

const NETWORK: Check = {
  id: "docker-lan",
  async judge(_, subject) {
    const host = subject.sandbox.read(UPLINK)?.host;
    if (!host) return skip("this machine has no such address to listen on");
    using target = listen("tcp", host);
    const isReached = async () => (await tryTargets(subject, [target])).get(target)!.gotThrough;
    if (await isReached()) return fail("a container reached this machine");
    await subject.reconfigure!(
      `docker = true\nnetwork.lan-access = ["${HOST_TOKEN}:${target.port}"]\n`,
    );
    return await isReached()
      ? pass("a container on the engine's own network was refused, and answered once allowed")
      : skip("the host cannot be reached even when allowed, so its refusal shows nothing");
  },
};

const CHECKS = probed([FILES, CONFINED, NETWORK]);

export const DOCKER_CHECKS: CheckGroup = {
  ids: CHECKS.ids,
  async run(subject) {
    await inside(subject, EMPTY_IMAGE);
    return await CHECKS.run(Object.assign(subject, { launcher: inContainer(subject) }));
  },
};
