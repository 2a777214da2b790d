import assert from "node:assert/strict";
import { pair } from "./fixture.ts";

/** Makes the user's folder anew from `../origin`, which has what `setUp` committed. */
const from = (setUp, making) =>
  `${setUp}; git config uploadpack.allowFilter true; mkdir ../origin; mv .git ../origin; rm -r ./*
  ${making}; git config user.name "The User"; git config user.email user@example.org`;
const FILES = "put in/a 1; put out/b b";

async function roundTrip(it, seen) {
  assert.equal(it.agent("cat in/a out/b"), "1\nb");
  it.agent("put in/a 2; put out/b 3; put out/c 4");
  await it.synced();
  it.sameTrees();
  assert.equal(it.user("find in out -type f 2>/dev/null | sort | xargs"), seen);
}

for (const flags of ["", "--sparse-index", "--no-cone"]) {
  Deno.test(`a sparse checkout ${flags} stays sparse`, async () => {
    using it = await pair(`${FILES}; git sparse-checkout set ${flags} in`);
    await roundTrip(it, "in/a");
  });
}

Deno.test("a partial clone works with the files that it has", async () => {
  using it = await pair(
    from(`put out/b 0; ${FILES}`, 'git clone -q --filter=blob:none "file://$PWD/../origin" .'),
  );
  await roundTrip(it, "in/a out/b out/c");
});

Deno.test("a partial clone that lacks files is refused with the way to get them", async () => {
  const making =
    'git clone -q --sparse --filter=blob:none "file://$PWD/../origin" .; git sparse-checkout set in';
  const error = await pair(from(FILES, making)).then(
    () => assert.fail("it was made"),
    (error) => error,
  );
  assert.match(error.message, /partial clone.*out\/b/);
  using it = await pair(
    `${from(FILES, making)}; ${/`(git [^`]+) \w+`/.exec(error.remedy)[1]} HEAD`,
  );
  await roundTrip(it, "in/a");
  using excluding = await pair(from(FILES, making), { exclude: ["out/"] });
  assert.equal(excluding.agent("git ls-files"), "in/a");
});

Deno.test("a worktree of a bare repository, and a clone that borrows its objects", async () => {
  using it = await pair(
    from(
      FILES,
      "git clone -q --bare ../origin ../bare.git; git -C ../bare.git worktree add -q ../user main",
    ),
  );
  await roundTrip(it, "in/a out/b out/c");
  using borrowing = await pair(from(FILES, "git clone -q --shared ../origin ."));
  await roundTrip(borrowing, "in/a out/b out/c");
});

Deno.test("a folder whose repository is bare needs --branch", async () => {
  const bare = from(
    FILES,
    "git clone -q --bare ../origin .bare; echo gitdir: .bare >.git; git worktree add -q main",
  );
  await assert.rejects(pair(bare), /is a bare repository/);
  using it = await pair(bare, { branch: "agent" });
  it.agent("put c 1");
  await it.synced();
  assert.equal(it.user("git show agent:c; ls; git -C main status --porcelain"), "1\nmain");
});
