/** The little that a checkpoint asks of the user's repository. All of it only reads. */

import { type Bytes, toByteString } from "../../../lib/bytes.ts";
import { ancestry, isWithin, lstat } from "../../../lib/files.ts";
import { Git, GITLINK } from "../../../lib/git.ts";
import { sha256 } from "../../../lib/hash.ts";
import { join, relative, resolve } from "node:path";
import { openInert } from "../../git/inert.ts";
import type { Host } from "../../host/user.ts";
import { readBytes } from "./disk.ts";
import { rulesAbove } from "./ignore_rules.ts";
import type { RequiredPaths } from "./scan.ts";

const TIMEOUT_MS = 60_000;

/** A dotfiles repository in the home folder is not the project's. */
export function repositoryAround(host: Host, root: string): string | undefined {
  return ancestry(root).find((it) => !isWithin(host.home, it) && lstat(join(it, ".git")));
}

export class ProjectRepository {
  private constructor(
    private readonly git: Git,
    private readonly prefix: string,
    /** The ignore rules that come from outside the project's folder. */
    readonly outerRules: Bytes,
    /** Those that say how names compare. */
    readonly settings: string[],
  ) {}

  static async open(host: Host, top: string, root: string): Promise<ProjectRepository> {
    const { git, commonDir, settings } = await openInert(top, new Git(top, [], {}, TIMEOUT_MS));
    const named = settings.findLast(({ key }) => key === "core.excludesfile")?.value;
    const global = named?.replace(/^~(?=\/)/, () => host.home) ??
      join(host.env.XDG_CONFIG_HOME || join(host.home, ".config"), "git/ignore");
    const prefix = relative(top, root);
    const way = prefix ? prefix.split("/") : [];
    const rules = [
      rulesAbove(way, readBytes(resolve(top, global))),
      rulesAbove(way, readBytes(join(commonDir, "info/exclude"))),
      ...way.map((_, depth) =>
        rulesAbove(way.slice(depth), readBytes(join(top, ...way.slice(0, depth), ".gitignore")))
      ),
    ];
    const naming = settings.filter(({ key }) => /^core\.(ignorecase|precomposeunicode)$/.test(key));
    const words = naming.map(({ key, value }) => `${key}=${value}`);
    return new ProjectRepository(git, prefix, rules.join(""), words);
  }

  /** Nothing before the first commit. */
  head(): Promise<string | undefined> {
    return this.git.resolve("HEAD");
  }

  /** A tracked file counts even where a rule ignores it. */
  async tracked(): Promise<RequiredPaths> {
    const args = ["ls-files", "-z", "--", `:(literal)${this.prefix || "."}`];
    const { bytes } = await this.git.run(args.slice(0, this.prefix ? undefined : 2));
    const start = this.prefix ? toByteString(this.prefix).length + 1 : 0;
    const paths = async () => {
      const rows = await this.git.fields(args.toSpliced(1, 0, "-t", "--stage"));
      // "S" is outside a sparse checkout. If such a file is there after all, it is found as new.
      return rows.filter((row) => !row.startsWith("S") && !row.startsWith(GITLINK, 2))
        .map((row) => row.slice(row.indexOf("\t") + 1 + start));
    };
    return { key: await sha256(bytes as Uint8Array<ArrayBuffer>), paths };
  }
}
