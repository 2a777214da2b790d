/** Real servers that demand a token, on the lab's other machines, with a package each. */

import { asRoot, eventually, FIXTURES, LAB } from "./mod.ts";
import { writeFiles } from "../support.ts";

function started(namespace, argv) {
  const options = { args: ["netns", "exec", namespace, ...argv], stdout: "null", stderr: "null" };
  const child = new Deno.Command("ip", options).spawn();
  return () => (child.kill("SIGKILL"), child.status);
}

const answers = (url) =>
  eventually(
    `${url} answers`,
    () => asRoot('curl -sko /dev/null "$1"', url).then(() => true, () => false),
  );

/** Verdaccio over TLS, with the package @acme/hello. */
export async function verdaccio() {
  const [folder, url] = [Deno.makeTempDirSync({ dir: LAB }), "https://api.test:4873"];
  const rights = { access: "$authenticated", publish: "$authenticated" };
  writeFiles(folder, {
    "config.json": JSON.stringify({
      storage: `${folder}/storage`,
      auth: { htpasswd: { file: `${folder}/htpasswd` } },
      packages: { "@*/*": rights, "**": rights },
      https: { key: `${LAB}/tls/key.pem`, cert: `${LAB}/tls/cert.pem`, ca: `${LAB}/tls/ca.pem` },
      listen: "https://0.0.0.0:4873",
    }),
    "hello/package.json": '{"name":"@acme/hello","version":"1.0.0"}',
    "hello/index.js": 'module.exports = "hello from npm";',
  });
  const program = `${FIXTURES}/verdaccio/node_modules/verdaccio/bin/verdaccio`;
  const end = started("internet", [
    `${FIXTURES}/node/bin/node`,
    program,
    "-c",
    `${folder}/config.json`,
  ]);
  await answers(url);
  const { token } = JSON.parse(
    await asRoot(
      `curl -sk -X PUT -H content-type:application/json -d '{"name":"me","password":"made-up"}' "$1"`,
      `${url}/-/user/org.couchdb.user:me`,
    ),
  );
  await asRoot(
    'cd "$1/hello"; PATH=$2:$PATH npm publish --strict-ssl=false --registry "$3" "--//api.test:4873/:_authToken=$4"',
    folder,
    `${FIXTURES}/node/bin`,
    url,
    token,
  );
  return { url, token, [Symbol.asyncDispose]: end };
}

const WHEEL = {
  "hello.py": 'text = "hello from python"\n',
  "hello-1.0.dist-info/METADATA": "Metadata-Version: 2.1\nName: hello\nVersion: 1.0\n",
  "hello-1.0.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
  "hello-1.0.dist-info/RECORD": "",
};

/** BusyBox's web server, with a Python index and a cargo registry. A private one is on the LAN. */
export async function staticRegistries({ isPublic = false } = {}) {
  const [folder, url] = [
    Deno.makeTempDirSync({ dir: LAB }),
    `http://${isPublic ? "mirror" : "nas"}.test:8099`,
  ];
  const wheel = "hello-1.0-py3-none-any.whl";
  writeFiles(`${folder}/wheel`, WHEEL);
  writeFiles(folder, {
    "httpd.conf": isPublic ? "" : "/:me:made-up-password\n",
    "www/py/simple/hello/index.html": `<a href="${url}/py/files/${wheel}">${wheel}</a>`,
    "www/rust/index/config.json": JSON.stringify({
      dl: `${url}/rust/crates`,
      "auth-required": !isPublic,
    }),
    "www/private": "",
    "hello-1.0.0/Cargo.toml": '[package]\nname = "hello"\nversion = "1.0.0"\n',
    "hello-1.0.0/src/lib.rs": "",
  });
  await asRoot(
    `cd "$1"; mkdir -p www/py/files www/rust/crates/hello/1.0.0 www/rust/index/he/ll
    (cd wheel; python3 -m zipfile -c "../www/py/files/$2" *)
    tar -czf www/rust/crates/hello/1.0.0/download hello-1.0.0
    printf '{"name":"hello","vers":"1.0.0","deps":[],"features":{},"cksum":"%s"}\\n' \\
      "$(sha256sum <www/rust/crates/hello/1.0.0/download | cut -c-64)" >www/rust/index/he/ll/hello`,
    folder,
    wheel,
  );
  const end = started(isPublic ? "internet" : "lan", [
    "busybox",
    "httpd",
    "-f",
    "-p",
    "8099",
    "-h",
    `${folder}/www`,
    "-c",
    `${folder}/httpd.conf`,
  ]);
  await answers(url);
  return { url, login: "me:made-up-password", [Symbol.asyncDispose]: end };
}
