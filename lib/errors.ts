/** An error that is the user's to read: printed without a stack, with what to do about it. */
export class Failure extends Error {
  readonly exitCode: number = 1;

  constructor(message: string, readonly remedy?: string) {
    super(message);
  }
}

/** A failure caused by the command line or a config file. */
export class UsageError extends Failure {
  override readonly exitCode: number = 2;
}

const FREE_SPACE = "Free some space on that disk, then try again.";

/** The text of anything thrown, remedy included. */
export function describeError(error: unknown): string {
  if (error instanceof Failure && error.remedy) return `${error.message}\n${error.remedy}`;
  const text = error instanceof Error ? error.message : String(error);
  const isFull = /no space left on device|disk quota exceeded/i.test(text);
  return isFull && !text.endsWith(FREE_SPACE) ? `${text}\n${FREE_SPACE}` : text;
}

/** For `.catch()`: drops an error, and makes the caller say why it cannot matter. */
export function harmless(_why: string): () => undefined {
  return () => undefined;
}
