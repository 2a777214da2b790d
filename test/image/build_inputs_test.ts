import assert from "node:assert/strict";
import { contextSources, hashContext } from "../../src/image/context.ts";
import { qualified } from "../../src/image/pull.ts";
import { recipeDockerfile } from "../../src/image/recipe.ts";
import { scratchFolder, writeFiles } from "../support.ts";

Deno.test("a recipe installs each runtime, the managers that are not bundled, and implied packages", () => {
  const languages = {
    python: { version: "3.12", manager: "uv" },
    node: { version: "22", manager: "npm" },
    rust: { version: "1.80", manager: "cargo" },
    go: { version: "1.23", manager: "go" },
    dotnet: { version: "8", manager: "dotnet" },
    java: { version: "zulu-21", manager: "gradle" },
  };
  const steps = recipeDockerfile({ base: "b", packages: ["jq"], languages, tools: [] }).split("\n")
    .filter((line) => line.startsWith("RUN ")).map((line) => JSON.parse(line.slice(4)).slice(4));
  assert.deepEqual(steps[0], [
    "?name(^libicu[0-9]+$)",
    "ca-certificates",
    "curl",
    "gcc",
    "git",
    "jq",
    "libatomic1",
    "libc6-dev",
  ]);
  assert.deepEqual(steps[2], [
    "python@3.12",
    "node@22",
    "rust@1.80",
    "go@1.23",
    "dotnet@8",
    "java@zulu-21",
    "uv",
    "gradle",
  ]);
});

Deno.test("the paths that a Dockerfile reads", () => {
  const rows = {
    "FROM a\nRUN cp x y": [],
    "copy --chown=1 a \\\n# why\n b* /to/": ["a", "b*"],
    'ADD ["a b", "/to"]\nADD https://example.org/a /to': ["a b"],
    "COPY --from=stage a /b": [],
    "COPY $DIR /b": ["."],
    "RUN --mount=type=bind,source=s,target=/s --mount=type=cache,target=/c make": ["s"],
    "RUN --mount=target=/s make": ["."],
  };
  for (const [dockerfile, sources] of Object.entries(rows)) {
    assert.deepEqual(contextSources(dockerfile), sources, dockerfile);
  }
});

Deno.test("the context's hash follows exactly what is copied", async () => {
  using folder = scratchFolder({
    "src/a": "",
    "src/log": "",
    other: "",
    ".dockerignore": "src/log",
  });
  const hash = () => hashContext(folder.path, "COPY src /");
  const before = await hash();
  writeFiles(folder.path, { other: "x", "src/log": "x", "src/a": "" });
  assert.equal(await hash(), before);
  Deno.chmodSync(`${folder.path}/src/a`, 0o755);
  assert.notEqual(await hash(), before);
});

Deno.test("short names mean Docker Hub on both engines", () => {
  assert.deepEqual(["a:1", "a/b", "localhost/a", "r.example/a"].map(qualified), [
    "docker.io/library/a:1",
    "docker.io/a/b",
    "localhost/a",
    "r.example/a",
  ]);
});
