export type Decoded = { readonly text: string } | { readonly fault: string; readonly line?: number };

/**
 * Detects the encoding from the byte order mark or from the zero bytes of the first character (YAML 1.2, section 5.2).
 */
function encodingOf([first, second, third, fourth]: Uint8Array): string {
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0)) return 'utf-32';
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

/** Reads a text file as editors save it. A legacy code page is refused: a guess could silently change a password. */
export function decodeText(bytes: Uint8Array): Decoded {
  const encoding = encodingOf(bytes);
  if (encoding === 'utf-32') return { fault: 'is neither UTF-8 nor UTF-16. Save the file as UTF-8.' };
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return { text: text.replace(/^\uFEFF+/, '').replace(/\r+\n|\r/g, '\n') };
  } catch {
    const lines = new TextDecoder(encoding).decode(bytes).split('\n');
    const line = lines.findIndex((text) => text.includes('\uFFFD')) + 1;
    return { fault: `holds a character that is not ${encoding.toUpperCase()}. Save the file as UTF-8.`, line };
  }
}
