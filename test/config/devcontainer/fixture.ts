import { writeImageFacts } from "../../../src/config/read/image_facts.ts";
import { layerNotices } from "../../../src/config/resolve/notices.ts";
import { configured } from "../fixture.ts";

export const FILE = ".devcontainer/devcontainer.json";

export const PASSWD = "root:x:0:0::/root:/bin/sh\ndev:x:1000:1000::/home/dev:/bin/bash\n";

/** A project with this devcontainer.json, read as `--from devcontainer` does. */
export function devcontainer(document, files = {}, env = {}) {
  const text = typeof document === "string"
    ? document
    : JSON.stringify({ image: "debian:12", ...document });
  const it = configured({ [FILE]: text, ...files }, env, "devcontainer");
  return {
    ...it,
    /** As if the image had been pulled and looked at. */
    async withImage({ label, ...facts } = {}) {
      writeImageFacts(it.host, (await it.sources()).image.key, {
        of: "debian:12",
        labels: label
          ? { "devcontainer.metadata": typeof label === "string" ? label : JSON.stringify(label) }
          : {},
        env: {},
        user: "dev",
        passwd: PASSWD,
        group: "",
        ...facts,
      });
    },
    /** What was left out, without the reasons. */
    leftOut: async () =>
      layerNotices(await it.sources()).flatMap((line) =>
        /: left out (.*?): /.exec(line)?.[1].replaceAll(`${it.root}/`, "") ?? []
      ),
  };
}

export const valuesOf = ({ envs }) =>
  Object.fromEntries(Object.entries(envs).map(([name, { value }]) => [name, value]));
