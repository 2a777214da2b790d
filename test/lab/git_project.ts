/** A project whose origin is on the lab's internet, over HTTPS or SSH. */

import { basename } from "node:path";
import { GIT_TOKEN } from "./git_host.ts";
import { asRoot, eventually, LAB, project, SETUP } from "./mod.ts";
import { remoteProject } from "./remote.ts";

export const AUTHORITY = { SSL_CERT_FILE: `${LAB}/tls/ca.pem` };

export { commit } from "../workspace/live_git/fixture.ts";

/** A shell line that must fail, and whose complaint is then the output. */
export const failing = (script) => `if (${script}) 2>&1; then exit 1; fi`;

const SSH_PORT = 2222;

/** The token is in git's `store` helper. `onServer` runs a line in the remote repository. */
export async function gitProject(files) {
  const box = await (SETUP.endsWith("-remote") ? remoteProject : project)(files);
  const name = `${basename(box.folder)}.git`;
  const remote = `${LAB}/srv/git/${name}`;
  await asRoot(
    `mkdir -p ${LAB}/srv/git; cp -r "$1/.git" ${remote}; git -C ${remote} config core.bare true`,
    box.root,
  );
  box.write({
    "../tokens": ["www.test", "github.com"].map((it) => `https://user:${GIT_TOKEN}@${it}\n`).join(
      "",
    ),
  });
  await box.host(`git remote add origin https://www.test/git/${name}
    git config http.sslCAInfo ${AUTHORITY.SSL_CERT_FILE}
    git config credential.helper "store --file=${box.folder}/tokens"`);
  const onServer = (script) => asRoot(`cd ${remote}; export GIT_DIR=.; ${script}`);
  return Object.assign(box, { remote, onServer });
}

/** Moves the origin to dropbear. The user's key is only in the ssh-agent that `env` names. */
export async function sshServer(box) {
  const [own, home] = [box.folder, `${box.remote}.home`];
  const env = { SSH_AUTH_SOCK: `${own}/agent` };
  const agent = box.spawn(["ssh-agent", "-D", "-a", env.SSH_AUTH_SOCK]);
  await eventually("ssh-agent listens", () => box.has("../agent"));
  await box.host(
    `ssh-keygen -qt ed25519 -N '' -f ../key; ssh-add -q ../key; rm ../key
    git remote set-url origin ssh://git@other.test:${SSH_PORT}${box.remote}
    git config core.sshCommand "ssh -o UserKnownHostsFile=${own}/known_hosts"`,
    { env },
  );
  await asRoot(`echo git:x:4343:4343::${home}:/bin/sh >>/etc/passwd
    mkdir -p ${home}/.ssh; cp ${own}/key.pub ${home}/.ssh/authorized_keys
    chown -R 4343 ${home} ${box.remote}; cd ${home}
    dropbearkey -t ed25519 -f host_key 2>&1 | sed -n 's/^ssh-/[other.test]:${SSH_PORT} &/p' >${own}/known_hosts
    ip netns exec internet dropbear -s -p ${SSH_PORT} -r ${home}/host_key -P ${home}/pid`);
  return {
    env,
    async [Symbol.asyncDispose]() {
      agent.kill();
      await agent.stdin.close();
      await agent.output();
      await asRoot(`kill $(cat ${home}/pid); sed -i /^git:/d /etc/passwd`);
    },
  };
}
