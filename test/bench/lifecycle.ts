import { project } from "../lab/mod.ts";
import { medians, reportRatio, timed } from "./measure.ts";

export async function lifecycle() {
  const includes = Array.from(
    { length: 10 },
    (_, at) => [`sandbox.${at}.toml`, `envs.A${at} = "${at}"\nmounts = ["m${at}:/m${at}"]`],
  );
  await using box = await project();
  await using layered = await project({
    "sandbox.toml": 'includes = ["sandbox.*.toml"]',
    ...Object.fromEntries(includes),
  });
  const run = ["sandbox", "run", "true"];
  await box.ok("up");
  await layered.ok("up");
  const { containers, image, engine } = box.record();

  const [exec, warm, withIncludes] = await medians(101, [
    () => timed(box, ["podman", "exec", containers.main, "true"]),
    () => timed(box, run),
    () => timed(layered, run),
  ]);
  reportRatio("run, in a running sandbox", warm, "podman exec", exec, 1.5);
  reportRatio("the same with ten includes", withIncludes, "podman exec", exec, 1.7);

  await layered.ok("down");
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
  reportRatio("run, from nothing", cold, "podman run --rm", once, 4);

  await box.ok("down");
  const [again, selftest] = await medians(5, [plain, () => timed(box, ["sandbox", "selftest"])]);
  reportRatio("selftest", selftest, "podman run --rm", again, 25);
}
