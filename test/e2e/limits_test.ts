import assert from "node:assert/strict";
import { trusted } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

testOn(["podman-root"], "each limit is refused by its name", async () => {
  const config = 'network.mode = "none"\npromotion.max-size-mb = 1\nenv-file = "variables"';
  await using box = await trusted({ "sandbox.toml": `${config}\nmounts = ["../v1.x/:/a"]` });
  box.write({ variables: `LARGE=${"x".repeat(500_000)}` });
  await box.fails("run true", 125, /the variable LARGE has 489 KiB, over .* 128 KiB/);
  box.write({ variables: Array.from({ length: 2000 }, (_, at) => `NAME${at}=1\n`).join("") });
  await box.fails("run true", 125, /20\d\d variables are over the limit/);
  box.write({ variables: "" });
  const { stderr } = await box.sandbox([
    ...["run", "sh", "-ec"],
    "head -c 5000000 /dev/zero >zeros; git add zeros; git commit -qm zeros",
  ]);
  assert.match(stderr, /a file in it has more than promotion\.max-size-mb, which is 1/);
  assert.ok(box.has("../v1.x/."));
});
