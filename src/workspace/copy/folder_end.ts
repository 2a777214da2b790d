import type { End } from "./end.ts";
import { digestPieces, readPieces } from "./folder_reader.ts";
import { FolderWriter } from "./folder_writer.ts";

/** A mirror's end in a folder that this process can open. */
export class FolderEnd extends FolderWriter implements End, Disposable {
  list: End["list"] = (scope) => {
    this.abandon();
    return this.tree.list(scope);
  };
  read: End["read"] = (pieces) => readPieces(this.tree, pieces);
  digests: End["digests"] = (pieces) => digestPieces(this.tree, pieces);

  [Symbol.dispose](): void {
    this.abandon();
    this.tree[Symbol.dispose]();
  }
}
