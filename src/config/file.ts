import { dirname, resolve } from 'node:path';
import { isMap, LineCounter, parseDocument } from 'yaml';
import { ConfigError, type ConfigProblem } from './problems.ts';
import { ValueReader } from './read.ts';
import { BadValue, readTextFile } from './scalars.ts';
import type { Shape } from './shape.ts';
import { syntaxProblems } from './syntax.ts';

export function configPath(flag: string | undefined): string {
  return resolve(flag ?? (process.env.OCM_SIDECAR_CONFIG || 'ocm-sidecar.yaml'));
}

export function readConfigFile(file: string): string {
  try {
    return readTextFile(file);
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    const advice = error.line ? '' : ' Name another with -c FILE, or write one with `ocm-sidecar init`.';
    throw new ConfigError(file, [{ key: '', line: error.line, message: `The file ${error.message}${advice}` }]);
  }
}

/** Parses the YAML and reads the values that `root` describes, without validating them. Throws on a syntax error. */
export function readValues(
  text: string,
  file: string,
  root: Shape,
  environment: NodeJS.ProcessEnv,
): { values: object; problems: ConfigProblem[]; reader: ValueReader } {
  const lineCounter = new LineCounter();
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;
  // The failsafe schema leaves every value as text. Pretty errors are off because they quote lines, passwords included.
  const document = parseDocument(text, { schema: 'failsafe', lineCounter, prettyErrors: false });
  const syntax = syntaxProblems(document.errors, text, lineAt);
  // Stop at any syntax error but a duplicate key: the parser then guesses the structure, and further errors mislead.
  if (document.errors.some(({ code }) => code !== 'DUPLICATE_KEY')) throw new ConfigError(file, syntax);
  if (document.contents && !isMap(document.contents)) {
    throw new ConfigError(file, [{ key: '', line: 1, message: 'The file must consist of "key: value" lines.' }]);
  }

  const reader = new ValueReader({ document, root, directory: dirname(resolve(file)), environment, lineAt });
  const values = reader.read(document.contents, root, []) ?? {};
  return { values, problems: [...syntax, ...reader.problems], reader };
}
