import assert from "node:assert/strict";
import { remoteProject, sharing } from "../lab/remote.ts";
import { testOnlyOn } from "../lab/setups.ts";

for (const shared of ["home", "nothing"]) {
  testOnlyOn(
    ["docker-remote"],
    `each side has its own packages, with ${shared} shared`,
    async () => {
      await using _ = await sharing(shared);
      await using box = await remoteProject({
        ".gitignore": "node_modules\n",
        "package.json": "{}",
        "node_modules/for-host": "",
      });
      await box.host(
        "git init -q lib; git -C lib -c user.name=a -c user.email=a@b commit -q --allow-empty -m Nested",
      );
      assert.equal(await box.inside("git -C lib log --format=%s"), "Nested");
      assert.equal(
        await box.inside("mkdir -p node_modules; touch made node_modules/own; ls node_modules"),
        "own",
      );
      assert.equal(await box.host("ls made; ls node_modules"), "made\nfor-host");
      await box.ok("down");
    },
  );
}
