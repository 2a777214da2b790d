/**
 * What the gateway asks of the supervisor for git inside. A connection carries one `Find`, and then
 * one `Action`. Git's own bytes go behind the messages, and only git reads them.
 */

/** In the sandbox's state folder. */
export const GIT_SOCKET = "git-remotes.sock";

export const MAX_UPDATES = 100;
export const MAX_REF_BYTES = 250;
export const MAX_ASKING_BYTES = 256 * 1024;

export type GitService = "fetch" | "push";

export interface Find {
  /** HOST/PATH, by which git inside knows a remote. */
  address: string;
  service: GitService;
}

/** The remote that an address stands for. */
export interface Target {
  remote: string;
  host: string;
  port: number;
}

/** An id of all zeros stands for no ref. */
export interface Update {
  ref: string;
  from: string;
  to: string;
}

export interface PushRuling {
  /** As the log names it. */
  rule: string;
  /** Set if the rule refuses the update. */
  refusal?: string;
}

export interface Pushed {
  /** One for each update. `failure` is why one that we allowed did not arrive. */
  results: (PushRuling & { failure?: string })[];
  /** What the server had to say, such as a link to open a pull request. */
  said: string[];
}

export interface Listing {
  objectFormat: string;
  refs: [name: string, oid: string][];
}

export type Action =
  /**
   * `git upload-pack`'s input follows the message, and its output the reply. `extraRefs` are wanted
   * besides the branches and tags.
   */
  | { call: "upload"; isFirst: boolean; isVersion2: boolean; extraRefs: string[] }
  /** Gives a `Listing`. */
  | { call: "list" }
  /** The pack follows the message. Gives `Pushed`. */
  | { call: "push"; updates: Update[] };

export const isAbsent = (oid: string): boolean => /^0+$/.test(oid);

/** Where git hosts keep the heads of pull requests. There may be many, so each is fetched when asked for. */
export const EXTRA_REF = /^refs\/(pull|merge-requests|pull-requests)\/\d{1,9}\/(head|merge|from)$/;
