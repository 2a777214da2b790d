/** The hosts that each ecosystem needs. A name without a port is open on 443 alone. */
const HOSTS = {
  npm: "registry.npmjs.org registry.yarnpkg.com repo.yarnpkg.com nodejs.org",
  pypi: "pypi.org files.pythonhosted.org",
  crates: "crates.io index.crates.io static.crates.io static.rust-lang.org",
  go: "proxy.golang.org sum.golang.org go.dev dl.google.com",
  maven:
    "repo.maven.apache.org repo1.maven.org plugins.gradle.org plugins-artifacts.gradle.org services.gradle.org",
  apt: [
    "deb.debian.org",
    "security.debian.org",
    "archive.ubuntu.com",
    "*.archive.ubuntu.com",
    "security.ubuntu.com",
    "ports.ubuntu.com",
  ]
    .map((host) => `${host}:80 ${host}`).join(" "),
  github:
    "github.com github.com:22 ssh.github.com api.github.com codeload.github.com *.githubusercontent.com",
  docker: [
    "registry-1.docker.io auth.docker.io production.cloudflare.docker.com production.cloudfront.docker.com",
    "docker-images-prod.6aa30f8b08e16409b46e0173d6de2f56.r2.cloudflarestorage.com",
    "ghcr.io pkg-containers.githubusercontent.com quay.io *.quay.io gcr.io mirror.gcr.io",
    "mcr.microsoft.com *.data.mcr.microsoft.com",
    "public.ecr.aws d2glxqk2uabbnd.cloudfront.net d5l0dvt14r5h8.cloudfront.net",
  ].join(" "),
  anthropic: "api.anthropic.com console.anthropic.com platform.claude.com claude.ai",
  openai: "api.openai.com auth.openai.com chatgpt.com",
};

const GITHUB_ASSETS = "release-assets.githubusercontent.com/* objects.githubusercontent.com/*";

/** Where their tools are redirected. Anyone can upload to these hosts, so only GET is open. */
const DOWNLOADS: Partial<Record<Preset, string>> = {
  pypi: `releases.astral.sh/* ${GITHUB_ASSETS}
    github.com/astral-sh/python-build-standalone/releases/download/*`,
  go: "storage.googleapis.com/proxy-golang-org-prod/*",
  maven: `downloads.gradle.org/* ${GITHUB_ASSETS}
    github.com/gradle/gradle-distributions/releases/download/*`,
};

export type Preset = keyof typeof HOSTS;
export const PRESETS = Object.keys(HOSTS) as Preset[];

interface PresetRule {
  host: string;
  port: number;
  method?: string;
  path?: string;
}

/** `place` is a host and a path. */
export function downloadRule(place: string): PresetRule {
  const cut = place.indexOf("/");
  return { host: place.slice(0, cut), port: 443, method: "GET", path: place.slice(cut) };
}

export function presetRules(preset: Preset): PresetRule[] {
  const hosts = HOSTS[preset].split(" ").map((entry) => {
    const [host = "", port = "443"] = entry.split(":");
    return { host, port: Number(port) };
  });
  return [...hosts, ...DOWNLOADS[preset]?.split(/\s+/).map(downloadRule) ?? []];
}
