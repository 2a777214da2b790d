/** The number of edits between two words. Swapping two neighbours is one. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, index) => index)];
  for (let i = 0; i < a.length; i++) {
    const [previous, row] = [rows[i]!, [i + 1]];
    for (let j = 0; j < b.length; j++) {
      const swap = a[i] === b[j - 1] && a[i - 1] === b[j] ? rows[i - 1]![j - 1]! + 1 : Infinity;
      row.push(
        Math.min(row[j]! + 1, previous[j + 1]! + 1, previous[j]! + Number(a[i] !== b[j]), swap),
      );
    }
    rows.push(row);
  }
  return rows[a.length]![b.length]!;
}

/** The candidate that `word` is most likely a slip for, ignoring case, hyphens and underscores. */
export function closest(word: string, candidates: readonly string[]): string | undefined {
  const fold = (text: string) => text.slice(0, 64).toLowerCase().replace(/[-_]/g, "");
  const [best] = candidates
    .map((candidate) => ({ candidate, cost: distance(fold(word), fold(candidate)) }))
    .sort((a, b) => a.cost - b.cost);
  return best && best.cost <= (word.length > 4 ? 2 : 1) ? best.candidate : undefined;
}
