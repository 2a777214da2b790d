import assert from "node:assert/strict";
import { eventually, trusted } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

testOn(
  ["podman-rootless"],
  "a token in a read-only mount's git config is hidden, and git works",
  async () => {
    await using box = await trusted({
      "sandbox.toml": 'network.mode = "none"\nmounts = ["../libs:/libs:ro"]',
      "../libs/README": "",
    });
    await box.host(`cd ../libs; for it in keyed plain; do
      git init -q --object-format=sha256 $it
      git -C $it -c user.name=a -c user.email=a@b commit -q --allow-empty -m first
    done
    git -C keyed remote add origin https://ghp_madeup@example.org/a.git
    git -C plain remote add origin https://example.org/b.git`);
    const script = "for it in /libs/*/; do git -C $it log --format=%s; git -C $it remote; done";
    const { stdout, stderr } = await box.sandbox(["run", "sh", "-ec", script]);
    assert.equal(stdout, "first\nfirst\norigin", stderr);
    assert.match(stderr, /Hidden from the agent: .*keyed\/\.git\/config$/);
    assert.doesNotMatch(stderr, /warning/);

    await box.host("git -C ../libs/plain config http.extraheader 'Authorization: madeup'");
    const holders = () => box.directly("grep -rl madeup /libs /run/covers || :");
    await eventually("the new token is hidden", async () => await holders() === "");
    assert.equal((await box.host("grep -rl madeup ../libs")).split("\n").length, 2);
  },
);
