import { project } from "../lab/mod.ts";
import { medians, reportRatio, timed } from "./measure.ts";

export async function lifecycle() {
  await using box = await project();
  const run = ["sandbox", "run", "true"];
  await box.ok("up");
  const { image, engine } = box.record();
  const plain = () =>
    timed(box, [
      "podman",
      ...engine.globalArgs,
      "run",
      "--rm",
      "--volume=/usr:/usr:ro",
      image.reference,
      "true",
    ]);
  const [once, cold] = await medians(11, [() => box.ok("down").then(plain), () => timed(box, run)]);
  reportRatio("run, from nothing", cold, "podman run --rm", once, 3.5);

  await box.ok("down");
  const [again, selftest] = await medians(5, [plain, () => timed(box, ["sandbox", "selftest"])]);
  reportRatio("selftest", selftest, "podman run --rm", again);
}
