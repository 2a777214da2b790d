/** Points gh inside at the broker. It has no setting for a URL, but it has one for a socket. */

import { describeError } from "../../../lib/errors.ts";
import { join } from "node:path";
import { warnOnce } from "../../sandbox/notices.ts";
import { GH_SOCKET } from "../../config/tables/addresses.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { inside } from "../../inside/runner.ts";
import { HAS_GH } from "./slices.ts";
import pointGhScript from "./point_gh.sh" with { type: "text" };

export async function pointGh(sandbox: Sandbox, isOn: boolean): Promise<void> {
  const { account } = sandbox.record;
  const folder = join(account.home, ".config/gh");
  const line = isOn ? `http_unix_socket: "@${GH_SOCKET}"` : "";
  const lacks = (why: string) =>
    isOn && warnOnce(sandbox.slot, `gh inside is not led to the broker: ${why}`);
  // That would be the user's own file.
  if (sandbox.isInMount(join(folder, "config.yml"))) {
    lacks(`${folder} is in a mount. Its config.yml needs the line ${line}`);
  } else {
    await inside(sandbox).run(pointGhScript, [folder, line])
      .catch((error) => lacks(describeError(error)));
  }
  sandbox.write(HAS_GH, isOn);
}
