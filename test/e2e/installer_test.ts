import assert from "node:assert/strict";
import { asRoot } from "../lab/mod.ts";
import { testOnlyOn } from "../lab/setups.ts";
import { ROOT } from "../repository.ts";
import { scratchFolder } from "../support.ts";

const DEBIANS = "netavark aardvark-dns slirp4netns uidmap catatonit fuse-overlayfs iptables runc";

/**
 * The real apt and dpkg, with databases of their own. The packages are empty, and have the relations
 * of Docker's and Debian's. Argument: more fields for Debian's catatonit.
 */
const MACHINE =
  `cd "$1"; mkdir -p repo dpkg/updates dpkg/info apt/lists/partial cache etc/apt.conf.d log
mkdir -p etc/preferences.d; : >dpkg/status
package() {
  mkdir -p build/$1/DEBIAN
  printf "Package: $1\\nVersion: 1\\nArchitecture: all\\nMaintainer: -\\nDescription: -\\n$2" >build/$1/DEBIAN/control
  dpkg-deb --build build/$1 repo/$1.deb >/dev/null
  { cat build/$1/DEBIAN/control; echo "Filename: ./$1.deb"; echo "Size: $(stat -c %s repo/$1.deb)"
    echo "SHA256: $(sha256sum <repo/$1.deb | cut -c-64)"; echo; } >>repo/Packages
}
for name in ${DEBIANS}; do if [ $name = catatonit ]; then package $name "$2"; else package $name; fi; done
package podman 'Depends: runc\\n'
package containerd.io 'Provides: runc\\nConflicts: runc\\n'
package docker-ce 'Depends: containerd.io\\n'
echo "deb [trusted=yes] file:$PWD/repo ./" >etc/sources.list
echo 'APT::Get::AllowUnauthenticated "true"; APT::Sandbox::User "root";' >etc/apt.conf.d/lab
for it in dpkg:/var/lib/dpkg apt:/var/lib/apt cache:/var/cache/apt etc:/etc/apt log:/var/log; do
  mount --bind \${it%:*} \${it#*:}
done
dpkg --install repo/containerd.io.deb repo/docker-ce.deb >/dev/null
mkdir -p clone/scripts/lib clone/src clone/lib; cd clone; touch main.ts deno.json deno.lock
cp ${ROOT}/scripts/quickstart scripts; cp ${ROOT}/scripts/lib/setup.sh scripts/lib
printf '#!/bin/sh\\necho built; install -D /bin/echo dist/sandbox\\n' >scripts/build; chmod +x scripts/build
export DOCKER_HOST=unix:///stopped.sock
eval "$3" 2>&1 || echo "status $?"
echo "has $(dpkg-query -W -f '\${db:Status-Status} \${Package}\\n' | sed -n 's/^installed //p' | xargs)"`;

async function onMachine(script, catatonit = "") {
  using folder = scratchFolder();
  return await asRoot('unshare --mount sh -ec "$@"', MACHINE, "sh", folder.path, catatonit, script);
}

// This set-up has no podman.
testOnlyOn(
  ["docker-root"],
  "the README's first command leaves a stopped Docker CE installed",
  async () => {
    const said = await onMachine("scripts/quickstart ran");
    assert.match(said, /Docker is installed, but does not answer you/);
    assert.match(said, /With what they need, that is: .*podman.*\nbuilt\nran\n/s);
    assert.match(said, /^has .*containerd\.io docker-ce .*podman/m);

    const refused = await onMachine("scripts/quickstart ran", "Conflicts: docker-ce\\n");
    assert.match(
      refused,
      /apt would remove docker-ce .*\nstatus 1\nhas containerd\.io docker-ce$/s,
    );

    const control = await onMachine("apt-get -qq update; apt-get -qq install -y runc");
    assert.match(control, /^has runc$/m);
  },
);

testOnlyOn(
  ["docker-root"],
  "it builds again when the source differs, whatever its time",
  async () => {
    const start = "scripts/quickstart ran";
    const said = await onMachine(
      `{ ${start}; ${start}; echo >main.ts; touch -d 2001-01-01 main.ts; ${start}; }`,
    );
    assert.deepEqual(said.match(/^(built|ran)$/gm), ["built", "ran", "ran", "built", "ran"]);
  },
);
