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
  anthropic: "api.anthropic.com console.anthropic.com platform.claude.com claude.ai",
  openai: "api.openai.com auth.openai.com chatgpt.com",
};

export type Preset = keyof typeof HOSTS;
export const PRESETS = Object.keys(HOSTS) as Preset[];

export function presetRules(preset: Preset): { host: string; port: number }[] {
  return HOSTS[preset].split(" ").map((entry) => {
    const [host = "", port = "443"] = entry.split(":");
    return { host, port: Number(port) };
  });
}
