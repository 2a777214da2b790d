/** The only module that knows which form of the executable this is. */

/** The offline form's launcher names itself here. */
const launcher = Deno.build.standalone ? undefined : Deno.env.get("SANDBOX_LAUNCHER");

/** The launcher's GLIBC_TUNABLES. A heap that grows by huge pages spares a start many page faults. */
export const HEAP_TUNING = "glibc.malloc.hugetlb=1:glibc.malloc.top_pad=8388608";

/** Keeps that from the programs that we start. */
export function dropHeapTuning(): void {
  if (Deno.env.get("GLIBC_TUNABLES") === HEAP_TUNING) Deno.env.delete("GLIBC_TUNABLES");
}

/** Once an upgrade has taken the file's place, Linux reports our path with "(deleted)" after it. */
function executable(): string {
  return Deno.execPath().replace(/ \(deleted\)$/, "");
}

/** The command that starts this same program again. */
export function selfCommand(): string[] {
  return launcher ? ["/bin/sh", launcher] : [executable()];
}

/** For caches that must not outlive a build. The build puts the hash of its source here. */
export function buildId(): string {
  return "@BUILD_ID@";
}

/** Where a folder is, if the build packed it beside the program. Only the offline form has any. */
export function carriedFolder(name: string): string | undefined {
  return launcher && `${import.meta.dirname}/${name}`;
}

/** The folder of the bundle's modules. The compiled form has it embedded. */
export function programFolder(): string {
  return import.meta.dirname!;
}

/** The files and variables that `selfCommand` needs, for running it in a container. */
export function selfFootprint(): { paths: string[]; env: Record<string, string> } {
  if (!launcher) return { paths: [executable()], env: {} };
  const runtime = executable().replace(/\/[^/]*$/, "");
  return {
    paths: [launcher, runtime],
    env: { SANDBOX_LAUNCHER: launcher, XDG_CACHE_HOME: runtime.replace(/\/sandbox\/runtime$/, "") },
  };
}
