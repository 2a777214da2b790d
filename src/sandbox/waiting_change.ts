/** The words in which a feature offers a change of the agent's to `review` and `accept`. */

export interface WaitingChange {
  /** Differs whenever what would be let through differs. `accept` takes only ids that were shown. */
  id: string;
  /** The files on the host that it changes. */
  paths: string[];
  /** One line, such as ".envrc (changed)". It may hold the agent's text, as may the diff. */
  title: string;
  diff(): Promise<string>;
  /** Lets through what `diff` gave, and nothing later. What it gives is told to the user. */
  accept(): Promise<string | void>;
  discard(): Promise<string | void>;
}
