import { createInterface, type Interface } from 'node:readline';
import { Writable } from 'node:stream';
import { UsageError } from './usage-error.ts';

interface Manner {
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

  /** Asks until there is a good answer. `flag` is the option that would have spared the question. */
  async ask(question: string, flag: string, { hidden = false, faultOf }: Manner = {}): Promise<string> {
    this.#reader ??= this.#open();
    const { input, lines } = this.#reader;
    for (;;) {
      // Piped input may have ended, and closed the interface, while lines of it still wait.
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
      // A pipe's next line answers the next question, and may be a password.
      if (!process.stdin.isTTY) throw new UsageError(`The answer ${fault}.`, 'Nothing was written.');
      process.stderr.write(`That ${fault}.\n`);
    }
  }

  close(): void {
    this.#reader?.input.close();
  }
}
