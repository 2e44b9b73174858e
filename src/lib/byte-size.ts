/** Reads a size as GNU's tools do: `10G` and `10GiB` count in 1024s, and `10GB` in 1000s. Undefined if it is none. */
export function parseByteSize(text: string): number | undefined {
  const [, digits, prefix = '', unit = ''] =
    /^(\d+(?:\.\d+)?) ?([kmgtp]?)(ib|b|)$/.exec(text.trim().toLowerCase()) ?? [];
  const bytes = Math.round(Number(digits) * (unit === 'b' ? 1000 : 1024) ** (prefix ? 'kmgtp'.indexOf(prefix) + 1 : 0));
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}
