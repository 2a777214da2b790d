/** The sandbox's own Docker engine. */

import { importDockerBase } from "../lab/docker.ts";
import { BUSYBOX, publishBusybox } from "../lab/images.ts";
import { ENGINE, project } from "../lab/mod.ts";
import { backToBack, medians, report, reportRatio } from "./measure.ts";

export async function docker() {
  await publishBusybox("1", { Entrypoint: null, Healthcheck: null });
  await using box = await project();
  await importDockerBase(box);
  const start = (flag) => async () => {
    await box.ok("down");
    return await backToBack(box, ["sandbox", "run", flag, "true"], 1);
  };
  await start("--docker")();
  const [without, withIt] = await medians(5, [start("--no-docker"), start("--docker")]);
  const added = (withIt - without) / 1000;
  report(`the engine adds to a start on ${ENGINE}`, `${added.toFixed(1)} s`, added <= 3, "3 s");

  await box.engine("pull", BUSYBOX);
  await box.ok(["docker", "load", BUSYBOX]);
  const five = (...client) => [
    "sh",
    "-ec",
    `for _ in 1 2 3 4 5; do "$@" run --rm ${BUSYBOX} true; done`,
    "sh",
    ...client,
  ];
  const [theirs, ours] = await medians(5, [
    async () => await backToBack(box, five(ENGINE, ...box.record().engine.globalArgs), 1) / 5,
    async () => await backToBack(box, ["sandbox", "run", ...five("docker")], 1) / 5,
  ]);
  reportRatio("docker run --rm inside", ours, `the host's ${ENGINE}`, theirs, 2);
}
