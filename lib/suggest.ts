function distance(a: string, b: string): number {
  let previous = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      row.push(Math.min(row[j]! + 1, previous[j + 1]! + 1, previous[j]! + Number(a[i] !== b[j])));
    }
    previous = row;
  }
  return previous[b.length]!;
}

/** The candidate that `word` is most likely a slip for, ignoring case, hyphens and underscores. */
export function closest(word: string, candidates: readonly string[]): string | undefined {
  const fold = (text: string) => text.slice(0, 64).toLowerCase().replace(/[-_]/g, "");
  const [best] = candidates
    .map((candidate) => ({ candidate, cost: distance(fold(word), fold(candidate)) }))
    .sort((a, b) => a.cost - b.cost);
  return best && best.cost <= (word.length > 3 ? 2 : 1) ? best.candidate : undefined;
}
