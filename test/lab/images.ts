/** Images for tests, and the lab's registry and mirrors. */

import { stat } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { tar } from "../../lib/tar.ts";
import { DEFAULT_PACKAGES } from "../../src/image/default_image.ts";
import { writeFiles } from "../support.ts";
import { asRoot, FIXTURES, LAB, LAN } from "./mod.ts";

export const BUSYBOX = "registry.test/busybox:1";

/** Publishes a busybox image whose entrypoint and health check both call on the LAN, unless `settings` differ. */
export async function publishBusybox(tag = "1", settings = {}) {
  const applets = (await asRoot("busybox --list")).split("\n").filter((name) => name !== "busybox");
  const layer = tar([
    ...["bin", "etc"].map((path) => ({ kind: "folder", path })),
    { kind: "folder", path: "tmp", mode: 0o1777 },
    { kind: "file", path: "bin/busybox", mode: 0o755, data: Deno.readFileSync("/usr/bin/busybox") },
    {
      kind: "file",
      path: "etc/passwd",
      data: new TextEncoder().encode("root:x:0:0::/root:/bin/sh\n"),
    },
    ...applets.map((name) => ({ kind: "link", path: `bin/${name}`, target: "busybox" })),
  ]);
  const publish = async (kind, mediaType, data, tag) => {
    const digest = `sha256:${await sha256(data)}`;
    for (const name of tag ? [digest, tag] : [digest]) {
      writeFiles(`${LAB}/srv/v2/busybox/${kind}`, { [name]: data, [`${name}.type`]: mediaType });
    }
    return { mediaType, digest, size: data.length };
  };
  const call = ["wget", "-O-", `http://${LAN.neighbour}/from-the-image`];
  const config = JSON.stringify({
    architecture: "amd64",
    os: "linux",
    config: {
      Env: ["PATH=/bin"],
      Entrypoint: call,
      Healthcheck: { Test: ["CMD", ...call], Interval: 1e9 },
      ...settings,
    },
    rootfs: { type: "layers", diff_ids: [`sha256:${await sha256(layer)}`] },
    history: [{ created_by: "test" }],
  });
  const zipped = await new Response(
    new Blob([layer]).stream().pipeThrough(new CompressionStream("gzip")),
  ).bytes();
  const mediaType = "application/vnd.docker.distribution.manifest.v2+json";
  const manifest = JSON.stringify({
    schemaVersion: 2,
    mediaType,
    config: await publish("blobs", "application/vnd.docker.container.image.v1+json", config),
    layers: [await publish("blobs", "application/vnd.docker.image.rootfs.diff.tar.gzip", zipped)],
  });
  await publish("manifests", mediaType, manifest, tag);
}

/** Puts version 1.0.0 of a package on the lab's mirror of npm. */
export async function publishPackage(name, files, more = {}) {
  const [manifest, folder] = [
    { name, version: "1.0.0", ...more },
    Deno.makeTempDirSync({ dir: LAB }),
  ];
  writeFiles(`${folder}/package`, { "package.json": JSON.stringify(manifest), ...files });
  const path = `${name}-tarball/-/${name.split("/").at(-1)}-1.0.0.tgz`;
  const shasum = await asRoot(
    'mkdir -p "${1%/*}"; tar -czf "$1" -C "$2" package; sha1sum <"$1" | cut -c-40',
    `${LAB}/srv/npm/${path}`,
    folder,
  );
  const dist = { tarball: `http://mirror.test/npm/${path}`, shasum };
  writeFiles(`${LAB}/srv/npm`, {
    [name]: JSON.stringify({
      name,
      "dist-tags": { latest: "1.0.0" },
      time: { "1.0.0": "2020-01-01T00:00:00Z" },
      versions: { "1.0.0": { ...manifest, dist } },
    }),
    [`${name}.type`]: "application/json",
  });
}

export const DEBIAN = "localhost/debian:lab";

async function fillMirrors() {
  if (stat(`${LAB}/debian.tar`)) return;
  writeFiles(`${LAB}/package`, {
    "DEBIAN/control":
      "Package: lab-hello\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: greets\n" +
      // The real ones would add 400 MB to the default image.
      `Provides: ${DEFAULT_PACKAGES.join(", ")}\n`,
    "usr/bin/lab-hello": "#!/bin/sh\necho hello from apt\n",
  });
  await asRoot(
    `cp -rs "$2"/mirror/* "$1/srv"; cp "$2/debian.tar" "$1"; mkdir -p "$1/srv/debian"; cd "$1/srv/debian"
    dpkg-deb --build "$1/package" hello.deb
    for name in busybox-static tini; do cp "$2"/kubernetes/packages/$name* $name.deb 2>/dev/null || :; done
    for file in *.deb; do
      dpkg-deb --field $file; echo "Filename: ./$file"; echo "Size: $(stat -c %s $file)"
      echo "SHA256: $(sha256sum $file | cut -c-64)"; echo
    done >Packages`,
    LAB,
    FIXTURES,
  );
  // Under Claude Code's name, a script. The real one would add 300 MB to each image that is built.
  const script = { "cli.js": "#!/usr/bin/env node\nconsole.log('claude from npm');\n" };
  await publishPackage("@anthropic-ai/claude-code", script, { bin: { claude: "cli.js" } });
}

/** Gives the engine a Debian base, and fills the mirrors that it names: apt, npm and node. */
export async function importDebian(box, name = DEBIAN) {
  if ((await box.engine("images", "--quiet", name)) !== "") return;
  await fillMirrors();
  const variables = [
    "NPM_CONFIG_REGISTRY=http://mirror.test/npm",
    "MISE_NODE_MIRROR_URL=http://mirror.test/node/",
    "MISE_NODE_VERIFY=false",
    "MISE_USE_VERSIONS_HOST=false",
  ];
  await box.engine(
    "import",
    ...variables.map((it) => `--change=ENV ${it}`),
    `${LAB}/debian.tar`,
    name,
  );
}
