import { createInterface, type Interface } from 'node:readline';
import { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { UsageError } from './usage-error.ts';

const PIPE_WAIT_MS = 500;

interface AskOptions {
  readonly hidden?: boolean;
  /** What is wrong with an answer, if anything is. */
  readonly faultOf?: (answer: string) => string | undefined;
}

/** Asks on standard error and reads standard input, be that a terminal or a pipe. */
export class Questions {
  #reader: { readonly input: Interface; readonly lines: AsyncIterator<string> } | undefined;
  #hidden = false;

  #open(): { input: Interface; lines: AsyncIterator<string> } {
    const output = new Writable({
      write: (chunk, _, done) => {
        if (!this.#hidden) process.stderr.write(chunk);
        done();
      },
    });
    const input = createInterface({ input: process.stdin, output, terminal: process.stdin.isTTY, historySize: 0 });
    return { input, lines: input[Symbol.asyncIterator]() };
  }

  /** Asks until the answer is valid. `flag` names the option that gives the same answer, for the error message. */
  async ask(question: string, flag: string, { hidden = false, faultOf }: AskOptions = {}): Promise<string> {
    this.#reader ??= this.#open();
    const { input, lines } = this.#reader;
    for (;;) {
      // Prompt through readline only on a terminal. A pipe may have closed readline while lines still wait to be read.
      if (process.stdin.isTTY) {
        input.setPrompt(`${question}: `);
        input.prompt();
      } else process.stderr.write(`${question}: `);
      this.#hidden = hidden;
      const { done, value } = await lines.next();
      this.#hidden = false;
      if (done || hidden || !process.stdin.isTTY) process.stderr.write('\n');
      if (done)
        throw new UsageError('The question was not answered, and nothing was written.', `Answer it, or give ${flag}.`);
      if (value.trim() === '') continue;
      const answer = hidden ? value : value.trim();
      const fault = faultOf?.(answer);
      if (!fault) return answer;
      // Do not ask again on a pipe: its next line answers the next question, and may be a password.
      if (!process.stdin.isTTY) throw new UsageError(`The answer ${fault}.`, 'Nothing was written.');
      process.stderr.write(`That ${fault}.\n`);
    }
  }

  /** Asks for an optional secret. A script may leave its pipe open and silent, so that counts as no answer. */
  async askIfAny(question: string): Promise<string | undefined> {
    this.#reader ??= this.#open();
    const { input, lines } = this.#reader;
    const isTerminal = process.stdin.isTTY;
    if (isTerminal) {
      input.setPrompt(`${question} (Enter to skip): `);
      input.prompt();
    }
    this.#hidden = true;
    const line = await (isTerminal ? lines.next() : Promise.race([lines.next(), sleep(PIPE_WAIT_MS, undefined)]));
    this.#hidden = false;
    if (isTerminal) process.stderr.write('\n');
    return line?.value || undefined;
  }

  close(): void {
    this.#reader?.input.close();
  }
}

export async function withQuestions<Result>(work: (questions: Questions) => Promise<Result>): Promise<Result> {
  const questions = new Questions();
  try {
    return await work(questions);
  } finally {
    questions.close();
  }
}
