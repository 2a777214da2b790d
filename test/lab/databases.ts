/** Images of Debian's PostgreSQL and Redis. As the official ones, they start as root and drop to a user. */

import { stat } from "../../lib/files.ts";
import { tar } from "../../lib/tar.ts";
import { importDebian } from "./images.ts";
import { asRoot, FIXTURES, LAB, project, SETUP } from "./mod.ts";

export const POSTGRES = "localhost/postgres:lab";
export const REDIS = "localhost/redis:lab";
export const PGDATA = "/var/lib/postgresql/data";

const becoming = (user, folder) =>
  `if [ "$(id -u)" = 0 ]; then
  mkdir -p ${folder}; chown -R ${user} ${folder}; chmod 700 ${folder}
  exec setpriv --reuid=${user} --regid=${user} --clear-groups "$0" "$@"
fi`;

const FILES = {
  "etc/passwd":
    "root:x:0:0::/root:/bin/sh\npostgres:x:999:999::/:/bin/sh\nredis:x:998:998::/:/bin/sh\n",
  "etc/group": "root:x:0:\npostgres:x:999:\nredis:x:998:\n",
  "bin/start-postgres": `#!/bin/sh -e
[ "$1" = postgres ] || exec "$@"
${becoming("postgres", PGDATA)}
if [ ! -s ${PGDATA}/PG_VERSION ]; then
  [ "$POSTGRES_PASSWORD" ] || { echo "POSTGRES_PASSWORD is not set" >&2; exit 1; }
  echo "$POSTGRES_PASSWORD" >/tmp/password
  initdb --no-sync --auth=scram-sha-256 --pwfile=/tmp/password
fi
exec "$@"`,
  "bin/start-redis": `#!/bin/sh -e
case $1 in -*) set -- redis-server "$@" ;; redis-server) ;; *) exec "$@" ;; esac
${becoming("redis", "/data")}
cd /data; exec "$@"`,
};

const APPLETS =
  `cat chmod chown cp cut date dd env find grep head id kill ln ls mkdir mkfifo mktemp mv
  readlink rm rmdir sed setsid sleep stat tail tar touch tr wget xargs`.split(/\s+/);

async function makeArchive() {
  const path = `${LAB}/databases.tar`;
  if (stat(path)) return path;
  const more = tar([
    ...["etc", "usr/share/zoneinfo"].map((path) => ({ kind: "folder", path })),
    ...["tmp", "var/run/postgresql"].map((path) => ({ kind: "folder", path, mode: 0o1777 })),
    ...Object.entries(FILES).map(([path, text]) => ({
      kind: "file",
      path,
      mode: 0o755,
      data: new TextEncoder().encode(text),
    })),
    { kind: "link", path: "bin/sh", target: "/bin/dash" },
    ...APPLETS.map((name) => ({ kind: "link", path: `bin/${name}`, target: "busybox" })),
  ]);
  Deno.writeFileSync(`${path}.more`, more);
  await asRoot('cp "$1/databases.tar" "$2"; tar -Af "$2" "$2.more"', FIXTURES, path);
  return path;
}

const SETTINGS = {
  [POSTGRES]: [
    'ENTRYPOINT ["start-postgres"]',
    'CMD ["postgres"]',
    `ENV PGDATA=${PGDATA}`,
    `VOLUME ${PGDATA}`,
  ],
  [REDIS]: ['ENTRYPOINT ["start-redis"]', 'CMD ["redis-server"]'],
};

/** An approved project, with no git, whose engine has these images. Either has both clients. */
export async function projectWith(images, files) {
  const box = await project(files, { git: false });
  if (SETUP.endsWith("-remote")) await importDebian(box, "docker.io/library/debian:12-slim");
  for (const image of images) {
    if (await box.engine("images", "--quiet", image) !== "") continue;
    const changes = ["ENV PATH=/usr/lib/postgresql/15/bin:/usr/bin:/bin", ...SETTINGS[image]];
    await box.engine(
      "import",
      ...changes.map((it) => `--change=${it}`),
      await makeArchive(),
      image,
    );
  }
  await box.ok("trust --yes");
  return box;
}
