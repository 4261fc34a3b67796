/** Lines up `rows` in columns. An empty cell shows as a dash. */
export function tableOf(rows: readonly unknown[][]): string[] {
  const cells = rows.map((row) => row.map((cell) => String(cell ?? '-')));
  const widthOf = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widthOf(column)))
      .join('  ')
      .trimEnd(),
  );
}
