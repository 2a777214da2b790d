/** A stand-in for GitHub's releases on loopback, and a release to send to it. */

import { join } from "node:path";
import manifest from "../../deno.json" with { type: "json" };
import { sha256 } from "../../lib/hash.ts";
import { attempt } from "../../lib/process.ts";
import { TARGETS } from "../../scripts/lib/release_assets.ts";
import { scratchFolder } from "../support.ts";

export const ROOT = join(import.meta.dirname, "../..");
export const TAG = `v${manifest.version}`;
const TOKEN = "made-up-token";

const refuse = (status, message) => Response.json({ message }, { status });
const listen = (answer) => Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, answer);

/** Two to a page, so that a client that reads only the first page is found out. */
function page(url, items) {
  const number = Number(url.searchParams.get("page") ?? 1);
  url.searchParams.set("page", number + 1);
  const headers = items.length > number * 2 ? { link: `<${url}>; rel="next"` } : {};
  return Response.json(items.slice(number * 2 - 2, number * 2), { headers });
}

class GitHub {
  tags = [TAG];
  releases = [];
  /** "METHOD PATH" of each call to the API. */
  calls = [];
  /** Each may alter a file's bytes. An upload for which it gives nothing fails halfway. */
  onUpload = (_name, bytes) => bytes;
  onDownload = (_name, bytes) => bytes;
  #ids = 0;
  #site = listen((request) => this.#answer(request));
  /** As on GitHub, uploads go to another address, which only the release tells. */
  #uploads = listen((request) => this.#upload(request));
  url = `http://127.0.0.1:${this.#site.addr.port}`;
  downloads = `${this.url}/OWNER/REPO/releases/download/${TAG}`;
  folder = scratchFolder(Object.fromEntries(
    TARGETS.map((target) => [`dist/sandbox-${target}`, `#!/bin/sh\necho ${target}\n`]),
  ));

  add(fields) {
    const id = ++this.#ids;
    const upload_url = `http://127.0.0.1:${this.#uploads.addr.port}/${id}/assets{?name,label}`;
    this.releases.push({ id, upload_url, draft: false, files: [], ...fields });
    return this.releases.at(-1);
  }

  async #upload(request) {
    if (request.headers.get("authorization") !== `token ${TOKEN}`) return refuse(401, "Bad token");
    const url = new URL(request.url);
    const name = url.searchParams.get("name");
    this.calls.push(`UPLOAD ${name}`);
    const { files } = this.releases.find(({ id }) => url.pathname === `/${id}/assets`);
    if (!request.headers.has("content-length")) return refuse(400, "Bad Content-Length");
    if (files.some((it) => it.name === name)) return refuse(422, "already_exists");
    const bytes = this.onUpload(name, await request.bytes());
    const digest = bytes ? `sha256:${await sha256(bytes)}` : null;
    files.push({ id: ++this.#ids, name, bytes, digest, state: bytes ? "uploaded" : "starter" });
    return bytes ? Response.json({}, { status: 201 }) : refuse(502, "Bad Gateway");
  }

  #download(path) {
    const [, tag, name] = /^\/OWNER\/REPO\/releases\/download\/(.+)\/(.+)/.exec(path) ?? [];
    const file = this.releases.find((it) => it.tag_name === tag && !it.draft)?.files
      .find((it) => it.name === name);
    const bytes = file && this.onDownload(name, file.bytes);
    return bytes ? new Response(bytes) : refuse(404, "Not Found");
  }

  async #answer(request) {
    const url = new URL(request.url);
    const path = decodeURIComponent(url.pathname);
    if (path.startsWith("/store/")) return this.#download(path.slice("/store".length));
    if (!path.startsWith("/api/")) return Response.redirect(`${this.url}/store${path}`);
    if (request.headers.get("authorization") !== `token ${TOKEN}`) return refuse(401, "Bad token");
    const call = `${request.method} ${path.replace("/api/repos/OWNER/REPO", "")}`;
    this.calls.push(call);
    const id = Number(/\/(\d+)/.exec(call)?.[1]);
    const release = this.releases.find((it) => it.id === id);
    const shown = (it) => ({ ...it, files: undefined, bytes: undefined });
    switch (call.replace(`/${id}`, "/ID")) {
      case "GET /releases":
        return page(url, this.releases.map(shown));
      case "POST /releases":
        return Response.json(shown(this.add(await request.json())), { status: 201 });
      case "PATCH /releases/ID":
        return Response.json(shown(Object.assign(release, await request.json())));
      case "GET /releases/ID/assets":
        return page(url, release.files.map(shown));
      case "DELETE /releases/assets/ID":
        for (const it of this.releases) it.files = it.files.filter((file) => file.id !== id);
        return new Response(null, { status: 204 });
    }
    const isTag = this.tags.some((tag) => call === `GET /git/ref/tags/${tag}`);
    return isTag ? Response.json({}) : refuse(404, "Not Found");
  }

  /** Runs a program with a scratch HOME, and none of our own variables. */
  run(argv, { env, ...options } = {}) {
    const { path } = this.folder;
    const own = { HOME: path, PATH: "/usr/bin:/bin", ...env };
    return attempt(argv, { cwd: path, clearEnv: true, env: own, timeoutMs: 120_000, ...options });
  }

  release(tag = TAG, env = {}) {
    return this.run([join(ROOT, "scripts/release"), tag, "dist"], {
      env: {
        GITHUB_REPOSITORY: "OWNER/REPO",
        GITHUB_SERVER_URL: this.url,
        GITHUB_API_URL: `${this.url}/api`,
        GITHUB_TOKEN: TOKEN,
        ...env,
      },
    });
  }

  async [Symbol.asyncDispose]() {
    await Promise.all([this.#site.shutdown(), this.#uploads.shutdown()]);
    this.folder[Symbol.dispose]();
  }
}

export const standIn = () => new GitHub();
