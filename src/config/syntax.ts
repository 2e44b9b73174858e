import type { YAMLError } from 'yaml';
import type { ConfigProblem } from './problems.ts';

/** Faults that come from pasting text out of a web page. The parser would report them at some later line. */
const PASTING_FAULTS: readonly (readonly [RegExp, string])[] = [
  [/^ *\t\s*[^\s#]/, 'This line is indented with a tab. YAML takes only spaces.'],
  [/^\s*(\w+:|-)?[\u00A0\u202F\u3000]/, 'This line has a no-break or wide space where a plain space must be.'],
  [/^```/, 'This line is a Markdown fence. Remove it.'],
];

export function syntaxProblems(
  errors: readonly YAMLError[],
  text: string,
  lineAt: (offset: number) => number,
): ConfigProblem[] {
  if (errors.length === 0) return [];
  const pasted = text.split('\n').flatMap((line, index) => {
    const message = PASTING_FAULTS.find(([pattern]) => pattern.test(line))?.[1];
    return message ? [{ key: '', line: index + 1, message }] : [];
  });
  if (pasted.length > 0) return pasted;
  const firstOfLine = new Map(errors.toReversed().map((error) => [lineAt(error.pos[0]), syntaxAdvice(error)]));
  return [...firstOfLine].map(([line, message]) => ({ key: '', line, message }));
}

/** Describes a YAML error in our own words, since the parser's message may quote a part of a secret. */
function syntaxAdvice({ code }: YAMLError): string {
  switch (code) {
    case 'DUPLICATE_KEY':
      return 'This key is already set further up in the same section. Keep one of them.';
    case 'MULTIPLE_DOCS':
      return 'A second document starts here. Remove the "---" line.';
    case 'BAD_DQ_ESCAPE':
      return 'A backslash starts an escape between double quotes. Use single quotes.';
    case 'BAD_INDENT':
      return 'This line is not indented like its neighbours, or a bracket above it is not closed.';
    case 'MISSING_CHAR':
      return 'Something is missing here: a closing quote or bracket, a comma, or a colon and a space after the key.';
    case 'BLOCK_AS_IMPLICIT_KEY':
    case 'MULTILINE_IMPLICIT_KEY':
      return 'Check this line and the next: each key needs a colon and a space, and the indentation of its neighbours. Put a value that holds ": " in quotes.';
    default:
      return 'This is not valid YAML. Put a value in quotes if it starts with a symbol, or holds { or } inside brackets.';
  }
}
