/** In the supervisor, lets the keys reach a secret file's variables, which the covers look after. */

export interface HiddenVariable {
  value: string;
  /** What the sandbox has for it in that file. */
  madeUp?: string;
}

export class HiddenVariables {
  read: (path: string, name: string) => Promise<HiddenVariable | undefined> = () =>
    Promise.resolve(undefined);
}
