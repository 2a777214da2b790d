/** Other ways to run one confined command. `scripts/bench peers` installs them. */

import { stat } from "../../lib/files.ts";
import { NODE } from "../lab/mcp.ts";
import { FIXTURES, project } from "../lab/mod.ts";
import { medians, reportRatio, timed } from "./measure.ts";

export async function peers() {
  const bin = `${FIXTURES}/peers/node_modules/.bin`;
  if (!stat(bin)) {
    return console.log("not measured: the peers. `scripts/bench peers` installs them.");
  }
  const settings = {
    network: { allowedDomains: ["www.test"], deniedDomains: [] },
    filesystem: { denyRead: ["~/.ssh"], allowWrite: ["."], denyWrite: [] },
  };
  await using box = await project({
    "../srt.json": JSON.stringify(settings),
    ".devcontainer.json": JSON.stringify({
      image: "unused",
      remoteUser: "agent",
      workspaceFolder: "/workspace",
    }),
  });
  await box.ok("up");
  const { id } = box.record().running.main;
  const [ours, devcontainer, srt, codex] = await medians(
    15,
    [
      ["sandbox", "run", "true"],
      [
        NODE,
        `${FIXTURES}/devcontainer-0.89.0/bin/devcontainer`,
        "exec",
        "--docker-path=podman",
        `--container-id=${id}`,
        "--workspace-folder=.",
        "true",
      ],
      [NODE, `${bin}/srt`, "--settings", `${box.folder}/srt.json`, "true"],
      [NODE, `${FIXTURES}/node/bin/codex`, "sandbox", "--", "true"],
    ].map((argv) => () => timed(box, argv)),
  );
  reportRatio("run, in a running sandbox", ours, "devcontainer exec", devcontainer, 1);
  reportRatio("run, in a running sandbox", ours, "srt", srt, 1);
  reportRatio("run, in a running sandbox", ours, "codex sandbox", codex);
}
