export type KeyPath = readonly (string | number)[];

export interface ConfigProblem {
  /** Such as `peers.allow[0]`; empty for the file as a whole. */
  readonly key: string;
  readonly line: number | undefined;
  readonly message: string;
  /** The value is in a variable or a file that this process cannot read. The sidecar's own account may be able to. */
  readonly outOfReach?: true;
}

export function keyName(path: KeyPath): string {
  return path.map((part, index) => (typeof part === 'number' ? `[${part}]` : index > 0 ? `.${part}` : part)).join('');
}

/** Everything that is wrong with one configuration file. No problem quotes a secret. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
  readonly file: string;
  readonly problems: readonly ConfigProblem[];

  constructor(file: string, problems: readonly ConfigProblem[]) {
    const sorted = problems.toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0));
    const lines = sorted.map(({ key, line, message }) => {
      return `  ${line === undefined ? '' : `line ${line}: `}${key && `${key}: `}${message}`;
    });
    super([`${file} has ${sorted.length === 1 ? 'a problem' : `${sorted.length} problems`}:`, ...lines].join('\n'));
    this.file = file;
    this.problems = sorted;
  }
}
