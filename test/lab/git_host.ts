/** A git host over HTTP: `git http-backend` behind a login, and as much of GitHub's API as gh asks for. */

import { Buffer } from "node:buffer";

export const GIT_TOKEN = "made-up-git-token-5d1e";

/** `root` holds the bare repositories, and `path` starts with one's name. */
export async function gitHost(request, root, path) {
  const login = atob(request.headers.get("authorization")?.replace(/^Basic /, "") ?? "");
  if (!login.split(":").includes(GIT_TOKEN)) {
    // Careless enough to repeat what it was sent.
    const headers = { "www-authenticate": 'Basic realm="lab"', "content-type": "text/plain" };
    return new Response(`${login} is not known\n`, { status: 401, headers });
  }
  const child = new Deno.Command("git", {
    args: ["http-backend"],
    clearEnv: true,
    env: {
      PATH: "/usr/bin:/bin",
      GIT_PROJECT_ROOT: root,
      GIT_HTTP_EXPORT_ALL: "1",
      REMOTE_USER: "user",
      PATH_INFO: path,
      REQUEST_METHOD: request.method,
      QUERY_STRING: new URL(request.url).search.slice(1),
      CONTENT_TYPE: request.headers.get("content-type") ?? "",
      HTTP_CONTENT_ENCODING: request.headers.get("content-encoding") ?? "",
      GIT_PROTOCOL: request.headers.get("git-protocol") ?? "",
    },
    stdin: "piped",
    stdout: "piped",
    stderr: "null",
  }).spawn();
  const sent = (request.body ?? ReadableStream.from([])).pipeTo(child.stdin).catch(() => {});
  const output = Buffer.from((await child.output()).stdout);
  await sent;
  const cut = output.indexOf("\r\n\r\n");
  const headers = new Headers(
    output.subarray(0, cut).toString().split("\r\n").map((line) => line.split(": ")),
  );
  const status = parseInt(headers.get("status") ?? "200");
  return new Response(output.subarray(cut + 4), { status, headers });
}

const REPOSITORY = {
  id: "R_1",
  name: "app",
  owner: { login: "team" },
  viewerPermission: "WRITE",
  defaultBranchRef: { name: "main" },
};

/** Notes each pull request that is opened in the file `log`. */
export async function githubApi(request, path, log) {
  if (request.headers.get("authorization") !== `token ${GIT_TOKEN}`) {
    return Response.json({ message: "Bad credentials" }, { status: 401 });
  }
  if (path === "/user") return Response.json({ login: "tester" });
  if (path !== "/graphql") return Response.json({ message: "Not Found" }, { status: 404 });
  const { query, variables } = await request.json();
  const answer = (data) => Response.json({ data });
  if (query.includes("createPullRequest")) {
    Deno.writeTextFileSync(log, `${JSON.stringify(variables.input)}\n`, { append: true });
    const pullRequest = { id: "PR_1", url: "https://github.com/team/app/pull/1" };
    return answer({ createPullRequest: { pullRequest } });
  }
  if (query.includes("pullRequests(")) {
    return answer({ repository: { pullRequests: { nodes: [] } } });
  }
  return answer(
    query.includes("repo_000") ? { viewer: { login: "tester" }, repo_000: REPOSITORY } : {
      repository: REPOSITORY,
    },
  );
}
