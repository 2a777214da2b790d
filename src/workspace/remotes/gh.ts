/** Points gh inside at the broker. It has no setting for a URL, but it has one for a socket. */

import { describeError } from "../../../lib/errors.ts";
import { join } from "node:path";
import { warn } from "../../../lib/report.ts";
import { GH_SOCKET } from "../../network/link/protocol.ts";
import { capture } from "../../inside/jobs.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";

/** Arguments: gh's folder, and the line for its config, if any. */
const SET = `mkdir -p "$0"; cd "$0"
{ [ -z "$1" ] || echo "$1"; grep -sv -e '^http_unix_socket:' -e '^{}$' config.yml || :; } >config.new
mv config.new config.yml`;

export async function pointGh(sandbox: Sandbox, isOn: boolean): Promise<void> {
  const { account } = sandbox.record;
  const folder = join(account.home, ".config/gh");
  const line = isOn ? `http_unix_socket: "@${GH_SOCKET}"` : "";
  const lacks = (why: string) => isOn && warn(`gh inside is not led to the broker: ${why}`);
  // That would be the user's own file.
  if (sandbox.isInMount(join(folder, "config.yml"))) {
    lacks(`${folder} is in a mount. Its config.yml needs the line ${line}`);
  } else {
    const job = { argv: ["/bin/sh", "-ec", SET, folder, line], env: {} };
    await capture(sandbox, job, { maxBytes: 65_536, timeoutMs: 300_000 })
      .catch((error) => lacks(describeError(error)));
  }
  sandbox.record.hasGh = isOn || undefined;
}
