/** Writes the registries' addresses into HOME, or says that a project needs them. */

import { smallText } from "../../../lib/files.ts";
import { isSameJson } from "../../../lib/json.ts";
import { join } from "node:path";
import { joinScripts } from "../../../lib/shell_text.ts";
import { lines } from "../../../lib/text.ts";
import { some } from "../../../lib/wording.ts";
import type { Config } from "../../config/model.ts";
import { writableFolders } from "../../config/resolve/mounts.ts";
import type { Host } from "../../host/user.ts";
import type { Start, Steps } from "../../sandbox/feature.ts";
import { warnOnce } from "../../sandbox/notices.ts";
import { listRegistries } from "./find.ts";
import give from "./give.sh" with { type: "text" };
import { REGISTRY_FILES } from "./slices.ts";

const MARK = "# Your registries, without their tokens. Take this line out to keep an edit.";

function unbrokeredNotices(config: Config, host: Host): string[] {
  if (config.registries || config.network.mode === "none") return [];
  const used = listRegistries(host, writableFolders(config)).flatMap(
    ({ registries, manifests }) => {
      const text = registries.length &&
        manifests.map((name) => smallText(join(config.workspace.source, name))).join("");
      return registries.filter(({ url, sign, isPublic }) =>
        text && !isPublic && (sign === undefined || text.includes(sign) || text.includes(url.host))
      );
    },
  );
  const hosts = [...new Set(used.map(({ url }) => url.host))];
  return hosts.length
    ? [
      `this project uses your registry at ${some(hosts)}, whose settings stay outside. ` +
      "To download from it inside, put `registries = true` in your config.",
    ]
    : [];
}

async function giveFiles({ sandbox, config, runCommand }: Start): Promise<void> {
  const [before, files] = [sandbox.read(REGISTRY_FILES), config.registries?.files ?? {}];
  if (isSameJson(before, files)) return;
  const pairs = Object.keys({ ...before, ...files }).flatMap((path) => [path, files[path] ?? ""]);
  const argv = ["/bin/sh", "-c", joinScripts(give), "sh", MARK, ...pairs];
  const { stdout } = await runCommand(argv, { maxBytes: 65_536, timeoutMs: 120_000 });
  const spared = lines(stdout).filter((path) => Object.hasOwn(files, path));
  warnOnce(
    sandbox.slot,
    ...spared.map((path) =>
      `~/${path} inside is the sandbox's own, so your registries are not in it.`
    ),
  );
  sandbox.write(REGISTRY_FILES, files);
}

export const steps: Steps = {
  async provide(start) {
    const { sandbox: { slot, record }, config } = start;
    if (record.stage !== "set-up" && !record.ownerPid) {
      warnOnce(slot, ...unbrokeredNotices(config, slot.host));
    }
    await giveFiles(start);
  },
};
