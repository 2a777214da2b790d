import assert from "node:assert/strict";
import { FIXTURES, LAB, project } from "../lab/mod.ts";
import { staticRegistries, verdaccio } from "../lab/registries.ts";
import { testOn, testOnlyOn } from "../lab/setups.ts";

const OWN = "../config/sandbox/config.toml";

testOn(
  ["docker-root"],
  "npm and pnpm download from a private registry, with no token inside",
  async () => {
    await using server = await verdaccio();
    await using box = await project({
      "package.json":
        '{"name":"@acme/app","version":"1.0.0","dependencies":{"@acme/hello":"1.0.0"}}',
      "../npmrc": `@acme:registry=${server.url}\n//api.test:4873/:_authToken=${server.token}\n`,
    });
    Object.assign(box.env, {
      PATH: `${FIXTURES}/node/bin:${LAB}/bin:/usr/bin:/bin`,
      NPM_CONFIG_USERCONFIG: `${box.folder}/npmrc`,
      NODE_EXTRA_CA_CERTS: `${LAB}/tls/ca.pem`,
    });
    await box.host("npm install --package-lock-only --no-audit --no-update-notifier");
    const mounts =
      `mounts = ["${FIXTURES}/node:/node:ro", "${FIXTURES}/pnpm:/pnpm:ro"]\nenvs.PATH = "/node/bin:\${PATH}"\n`;
    box.write({ [OWN]: mounts });
    const install = "npm ci --no-audit --no-update-notifier";
    const { code, stderr } = await box.sandbox(`run ${install}`);
    assert.notEqual(code, 0);
    assert.match(stderr, /uses your registry at api.test:4873.*`registries = true`[^]*401/);

    box.write({ [OWN]: `registries = true\n${mounts}` });
    const show = "node -p \"require('@acme/hello')\"; rm -r node_modules";
    const pnpm =
      "node /pnpm/bin/pnpm.cjs install --store-dir ~/store --config.update-notifier=false";
    assert.equal(
      await box.inside(`${install} >&2; ${show}; ${pnpm} >&2; ${show}`),
      "hello from npm\nhello from npm",
    );
    const get = (path) => `curl -sf ${server.url}${path} >/dev/null`;
    const attempts = [
      get("/@acme%2fhello"),
      "npm publish",
      get("/-/npm/v1/tokens"),
      `grep -rsqF '${server.token}' ~ /proc/self/environ`,
    ];
    assert.deepEqual(await box.succeeding(attempts), attempts.slice(0, 1));
    await box.host("npm publish");
  },
);

testOnlyOn(
  ["podman-rootless-trixie"],
  "so do pip and cargo, from the LAN and in filter mode",
  async () => {
    await using server = await staticRegistries();
    await using box = await project({
      [OWN]: 'registries = true\nnetwork.mode = "filter"',
      "../config/pip/pip.conf":
        `[global]\nindex-url = http://${server.login}@nas.test:8099/py/simple\ntrusted-host = nas.test`,
      "../cargo/config.toml": `[registries.corp]\nindex = "sparse+${server.url}/rust/index/"`,
      "../cargo/credentials.toml": `[registries.corp]\ntoken = "Basic ${btoa(server.login)}"`,
      "Cargo.toml":
        '[package]\nname = "app"\nversion = "1.0.0"\n[dependencies]\nhello = { version = "1", registry = "corp" }',
      "src/lib.rs": "",
    });
    box.env.CARGO_HOME = `${box.folder}/cargo`;
    const pip = "PYTHONPATH=$(echo /usr/share/python-wheels/pip-*.whl) python3 -m pip";
    assert.equal(
      await box.inside(
        `cargo fetch -q; ${pip} install -q --disable-pip-version-check --target /tmp/p hello
      PYTHONPATH=/tmp/p python3 -c 'import hello; print(hello.text)'; grep -rs made-up ~ || :
      curl -s ${server.url}/private`,
      ),
      "hello from python\nno rule allows this request. The user can run: sandbox net allow 'GET nas.test:8099/private'",
    );
  },
);
