/** Work on HOME's volume, from a container beside the sandbox. */

import { join } from "node:path";
import type { Bind, ContainerSpec } from "../../engine/container.ts";
import type { Access } from "../../engine/sidecar.ts";
import {
  ensureHelper,
  expectedHelper,
  helperContainer,
  installedHelper,
} from "../../image/helper.ts";
import { userNamespace } from "../../lifecycle/plan/containers.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";

export const MOUNTED_AT = "/volume";

const volumeAt = (source: string, target: string): Bind => ({
  source,
  target,
  readonly: false,
  isVolume: true,
});

/** The first release gave each agent CLI a volume, named after it. */
export function oldToolVolumes({ record }: Sandbox, home: string): Bind[] {
  return (record.toolVolumes ?? []).map((it) =>
    volumeAt(it, join(home, `.${it.split("-").at(-1)}`))
  );
}

/** Our own tools, where those of the sandbox's image cannot be counted on. */
export async function helperOf({ engine }: Sandbox): Promise<Access["helper"]> {
  const kind = await installedHelper(engine);
  await ensureHelper(engine, kind);
  return helperContainer(engine.facts, expectedHelper(engine.facts, kind));
}

/** The command for a script of root's, in a container that has HOME's volume and no network. */
export function besideHome(
  { engine, record }: Sandbox,
  view: Pick<ContainerSpec, "image" | "binds">,
  script: string,
  args: readonly string[],
  volume = record.homeVolume,
): Promise<string[]> {
  return engine.throwawayArgv({
    image: view.image,
    binds: [...view.binds ?? [], ...volume ? [volumeAt(volume, MOUNTED_AT)] : []],
    command: ["/bin/sh", "-ec", `PATH=/usr/bin:/bin:$PATH\n${script}`, "sh", ...args],
    network: "none",
    runsc: record.runsc,
    userns: userNamespace(engine.facts, record.account),
    caps: ["CHOWN", "DAC_OVERRIDE", "FOWNER"],
  });
}

export const UNPACK = `cd ${MOUNTED_AT}; tar --extract --no-same-owner; chown -hR "$1" .`;

export const ownerOf = ({ record: { account } }: Sandbox): string =>
  `${account.uid}:${account.gid}`;
