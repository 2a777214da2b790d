/** Checks that a pod has nothing of its cluster. They dial nothing, since nothing there is ours. */

import { parseRanges } from "../../lib/address.ts";
import { lines } from "../../lib/text.ts";
import { type Check, fail, pass } from "./check.ts";
import { NO_NETWORK_CHECK } from "./network.ts";
import { UPLINK } from "../network/slices.ts";
import CLUSTER_CREDENTIALS from "./probes/cluster_credentials.sh" with { type: "text" };

export const CLUSTER_CHECKS: readonly Check[] = [
  {
    id: "cluster-credentials",
    probe: () => CLUSTER_CREDENTIALS,
    judge(output, { config }) {
      const found = lines(output).filter((it) => it !== "looked" && !(it in config.envs));
      if (!output.endsWith("looked")) return fail("the probe did not finish");
      return found.length
        ? fail(`it has ${found.join(", ")}`)
        : pass("no service account's token, and no service's variables");
    },
  },
  {
    ...NO_NETWORK_CHECK,
    id: "cluster-closed",
    async judge(output, subject) {
      const devices = await NO_NETWORK_CHECK.judge(output, subject);
      if (devices.status !== "pass") return devices;
      const closed = parseRanges(subject.sandbox.read(UPLINK)?.aliases ?? []).map((it) => it.text);
      const more = closed.length
        ? `; the gateway also refuses ${closed.slice(0, 4).join(", ")}`
        : "";
      return pass(`no device leads to the API server, the nodes, pods or services${more}`);
    },
  },
];
