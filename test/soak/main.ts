import { cluster } from "./cluster.ts";
import { crowd } from "./crowd.ts";
import { damage } from "./damage.ts";
import { disk } from "./disk.ts";
import { gateway } from "./gateway.ts";
import { kills } from "./kills.ts";
import { controls } from "./controls.ts";
import { runTrials } from "./trial.ts";

/** Each yields `[name, trial]`. */
const PARTS = {
  controls,
  crowd,
  cli: () => kills("cli"),
  supervisor: () => kills("supervisor"),
  engine: () => kills("engine"),
  disk,
  damage,
  gateway,
};

if (Deno.args[0] === "cluster") {
  await cluster();
  Deno.exit();
}

const asked = (Deno.args.length ? Deno.args : Object.keys(PARTS)).map((it) => it.split(":"));
const unknown = asked.find(([name]) => !Object.hasOwn(PARTS, name));
if (unknown) {
  console.error(`there is no part ${unknown[0]}; there are ${Object.keys(PARTS).join(", ")}`);
  Deno.exit(2);
}
for (const [name, pattern = ""] of asked) {
  await runTrials(name, [...PARTS[name]()].filter(([title]) => title.match(pattern)));
}
