/** Letter case and word separators do not tell names apart. */
export const folded = (name: string): string => name.toLowerCase().replace(/[\s._-]/g, '');

/** The name that `word` is most likely a slip for, if one is within `maxEdits`. */
export function nearestTo(word: string, names: readonly string[], maxEdits = 2): string | undefined {
  const given = folded(word);
  return names
    .filter((name) => Math.abs(folded(name).length - given.length) <= maxEdits)
    .map((name) => ({ name, edits: editsBetween(given, folded(name)) }))
    .filter(({ edits }) => edits <= maxEdits)
    .sort((a, b) => a.edits - b.edits)[0]?.name;
}

function editsBetween(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let row = 0; row < from.length; row++) {
    const current = [row + 1];
    for (let column = 0; column < to.length; column++) {
      const replaced = (above[column] ?? 0) + (from[row] === to[column] ? 0 : 1);
      current.push(Math.min(replaced, (above[column + 1] ?? 0) + 1, (current[column] ?? 0) + 1));
    }
    above = current;
  }
  return above[to.length] ?? 0;
}
