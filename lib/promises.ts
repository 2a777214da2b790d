/** As `Promise.all`, but none is still at work when another's failure is dealt with. */
export async function allSettled<T>(work: readonly T[]): Promise<Awaited<T>[]> {
  await Promise.allSettled(work);
  return await Promise.all(work);
}
