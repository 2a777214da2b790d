export interface Language {
  /** The first is the default. */
  managers: readonly string[];
  /** The manager that comes with the runtime, and so is not installed again. */
  bundled?: string;
  /** What the runtime needs from apt. */
  packages: readonly string[];
  /** Files that show a project uses it. */
  markers: readonly string[];
  /** What `init` offers when the project names no version. */
  suggestedVersion: string;
}

export const LANGUAGES = {
  python: {
    managers: ["pip", "uv", "poetry", "pipenv"],
    bundled: "pip",
    packages: [],
    markers: ["pyproject.toml", "requirements*.txt", "setup.py", "Pipfile"],
    suggestedVersion: "3.13",
  },
  node: {
    managers: ["npm", "pnpm", "yarn"],
    bundled: "npm",
    packages: ["libatomic1"],
    markers: ["package.json"],
    suggestedVersion: "24",
  },
  rust: {
    managers: ["cargo"],
    bundled: "cargo",
    packages: ["gcc", "libc6-dev"],
    markers: ["Cargo.toml"],
    suggestedVersion: "1.90",
  },
  go: {
    managers: ["go"],
    bundled: "go",
    packages: [],
    markers: ["go.mod"],
    suggestedVersion: "1.25",
  },
  dotnet: {
    managers: ["dotnet"],
    bundled: "dotnet",
    // An apt pattern, since the number follows the base: libicu74 on Ubuntu 24.04.
    packages: ["?name(^libicu[0-9]+$)"],
    markers: ["*.csproj", "*.fsproj", "*.vbproj", "*.sln", "global.json"],
    suggestedVersion: "10",
  },
  java: {
    managers: ["maven", "gradle"],
    packages: [],
    markers: ["pom.xml", "build.gradle", "build.gradle.kts"],
    suggestedVersion: "21",
  },
} as const satisfies Record<string, Language>;

export type LanguageName = keyof typeof LANGUAGES;
export const LANGUAGE_NAMES = Object.keys(LANGUAGES) as LanguageName[];
