import { ENGINE, project, SETUP } from "../lab/mod.ts";
import { remoteProject } from "../lab/remote.ts";
import { backToBack, medians, reportRatio } from "./measure.ts";

const TARGETS = { "podman-rootless": 0.6, "docker-member": 1.25 };

export async function warm() {
  const open = SETUP.endsWith("-remote") ? remoteProject : project;
  const includes = Array.from(
    { length: 10 },
    (_, at) => [`sandbox.${at}.toml`, `envs.A${at} = "${at}"\nmounts = ["m${at}:/m${at}"]`],
  );
  await using box = await open();
  await using layered = ENGINE === "podman"
    ? await open({
      "sandbox.toml": 'includes = ["sandbox.*.toml"]',
      ...Object.fromEntries(includes),
    })
    : undefined;
  const boxes = layered ? [box, layered] : [box];
  for (const it of boxes) await it.ok("run true");

  const [exec, ours, withIncludes] = await medians(9, [
    () => backToBack(box, [ENGINE, "exec", box.record().containers.main, "true"]),
    ...boxes.map((it) => () => backToBack(it, ["sandbox", "run", "true"])),
  ]);
  reportRatio(`run, back to back on ${SETUP}`, ours, `${ENGINE} exec`, exec, TARGETS[SETUP]);
  if (layered) reportRatio("the same with ten includes", withIncludes, "podman exec", exec, 0.8);
}
