import { joinPaths, type SafePath } from '../../dav/path.ts';
import type { Quirks } from './quirks.ts';

/** A character or an ending at which a server may cut a name, or which it may decode twice, trim or fold. */
export interface Hazard {
  readonly name: string;
  /** The text that a probe puts into a name to test for this hazard. */
  readonly sample: string;
  /** The sample has to end the name. */
  readonly isFinal?: boolean;
  isIn(name: string): boolean;
}

export const HAZARDS: readonly Hazard[] = [
  ...[...`?;#+:*|&<>"'[]{}^\`$!=,@()~`].map((sign) => ({
    name: sign,
    sample: sign,
    isIn: (name: string) => name.includes(sign),
  })),
  { name: '%', sample: '%41', isIn: (name) => name.includes('%') },
  { name: 'a space', sample: ' ', isIn: (name) => name.includes(' ') },
  { name: 'letters beyond ASCII', sample: 'é€', isIn: (name) => /[^ -~]/.test(name) },
  { name: 'letters beyond 16 bits', sample: '😀', isIn: (name) => /[\u{10000}-\u{10FFFF}]/u.test(name) },
  // A server that folds these takes a full-width dot or slash for the real one.
  { name: 'look-alikes of ASCII', sample: '．', isIn: (name) => name.normalize('NFKC') !== name.normalize('NFC') },
  { name: 'a final letter beyond ASCII', sample: 'é', isFinal: true, isIn: (name) => /[^ -~]$/.test(name) },
  { name: 'a final dot', sample: '.', isFinal: true, isIn: (name) => name.endsWith('.') },
  { name: 'a final space', sample: ' ', isFinal: true, isIn: (name) => name.endsWith(' ') },
];

/** Whether a name could lead some store out of its folder, or to a shorter name. */
export function mayBeMisread(name: string): boolean {
  return /[?;#%]| $|[\u2024-\u2026\uFE52\uFF00-\uFF5E]/.test(name);
}

/** Returns the first hazard from `unsafe` that occurs in one of the segments. */
export function hazardIn(segments: readonly string[], unsafe: readonly string[] | undefined): string | undefined {
  if (!unsafe?.length) return undefined;
  return HAZARDS.find(({ name, isIn }) => unsafe.includes(name) && segments.some(isIn))?.name;
}

/** Whether a `Destination` with this whole URL path leads the server to that very path. */
function isSafeDestination(path: SafePath, quirks: Quirks): boolean {
  const inFolder = hazardIn(path.slice(0, -1), quirks.unsafeInDestinationFolder);
  return !inFolder && !hazardIn(path.slice(-1), quirks.unsafeInDestination);
}

/** Whether a COPY or MOVE can lead to `path` in the tree whose URL path is `base`. */
export function isDestination(base: SafePath, path: SafePath, quirks: Quirks): boolean {
  return !hazardIn(path, quirks.unsafeInPath) && isSafeDestination(joinPaths(base, path), quirks);
}

export function destinationHeader(url: string, { rawDestination }: Quirks): string {
  // Header values travel as Latin-1, so this puts UTF-8 on the wire.
  return rawDestination ? Buffer.from(decodeURIComponent(url)).toString('latin1') : url;
}
