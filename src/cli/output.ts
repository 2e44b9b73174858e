import { printable } from '../lib/text-line.ts';

/** Output, line by line. A line break inside a line is printed as an escape, so that a peer's text cannot add lines. */
export type Lines = string | readonly string[];

export function print(lines: Lines, stream: NodeJS.WritableStream = process.stdout): void {
  stream.write(`${[lines].flat().map(printable).join('\n')}\n`);
}

export function printJson(value: unknown): void {
  // `print` escapes the C1 controls and direction marks that JSON.stringify leaves. The JSON's value stays the same.
  print(JSON.stringify(value, null, 2).split('\n'));
}

/** A command's result: `value` for scripts, `text` for people. */
export function report(options: { readonly json?: boolean }, value: unknown, text: Lines): void {
  if (options.json) printJson(value);
  else print(text);
}

export type Columns<Row> = Readonly<Record<string, (row: Row) => string | number | null | undefined>>;

/** Aligned columns under their headings. A column with nothing in it is left out. */
export function table<Row>(rows: readonly Row[], columns: Columns<Row>, whenEmpty: string): string[] {
  if (rows.length === 0) return [whenEmpty];
  const padded = Object.entries(columns)
    .map(([heading, cell]) => [heading, ...rows.map((row) => printable(String(cell(row) ?? '')))])
    .filter((cells) => cells.some((cell, index) => index > 0 && cell !== ''))
    .map((cells) => {
      const width = cells.reduce((widest, cell) => Math.max(widest, cell.length), 0);
      return cells.map((cell) => cell.padEnd(width));
    });
  return Array.from({ length: rows.length + 1 }, (_, line) =>
    padded
      .map((cells) => cells[line])
      .join('  ')
      .trimEnd(),
  );
}

/** `Label  value` lines, without those that have no value. */
export function facts(entries: Readonly<Record<string, string | number | null | undefined>>): string[] {
  const present = Object.entries(entries).filter(([, value]) => (value ?? '') !== '');
  const width = Math.max(...present.map(([label]) => label.length));
  return present.map(([label, value]) => `${label.padEnd(width)}  ${value}`);
}

/** A word for a command that the reader will paste into a shell. */
export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
