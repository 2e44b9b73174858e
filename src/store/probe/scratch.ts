import { joinPaths, pathFromText, type SafePath } from '../../dav/path.ts';
import { XML_CONTENT_TYPE } from '../../dav/xml.ts';
import { DavClient, MAX_SHORT_REPLY_BYTES } from '../../files/dav/client.ts';
import { toEntry } from '../../files/dav/entries.ts';
import { destinationHeader } from '../../files/dav/hazards.ts';
import type { Quirks } from '../../files/dav/quirks.ts';
import type { DavAnswer, DavTransport } from '../../files/dav/transport.ts';
import type { Entry, StatOptions } from '../../files/file-system.ts';

interface Extras {
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
}

export interface Answer extends Omit<DavAnswer, 'discard'> {
  readonly text: string;
  readonly ok: boolean;
}

/** A hidden folder in which the probes run. Paths are strings relative to it, and a folder's path ends in a slash. */
export class Scratch {
  /** What has been found so far, which the later probes need in order to read listings and send moves. */
  readonly found: { -readonly [Name in keyof Quirks]: Quirks[Name] };
  readonly #client: DavClient;
  readonly #root: SafePath;

  constructor(transport: DavTransport, root: SafePath, assumed: Quirks) {
    this.found = { ...assumed };
    this.#client = new DavClient({ ...transport, quirks: this.found });
    this.#root = root;
  }

  pathOf(text: string): SafePath {
    return joinPaths(this.#root, pathFromText(text));
  }

  urlOf(text: string): string {
    return this.#client.transport.urlOf(this.pathOf(text), text.endsWith('/'));
  }

  /**
   * Sends a request. Some stores refuse with 500, so that is returned if it comes twice. Other failures end the probe.
   */
  async send(method: string, text: string, { headers, body }: Extras = {}): Promise<Answer> {
    const { transport } = this.#client;
    const type = body?.startsWith('<') ? { 'content-type': XML_CONTENT_TYPE } : undefined;
    const at = { path: this.pathOf(text), isFolder: text.endsWith('/') };
    for (let tries = 1; ; tries++) {
      const reply = await transport.send({ method, ...at, headers: { ...type, ...headers }, body, tentative: true });
      const content = await reply.whole(MAX_SHORT_REPLY_BYTES, transport.timeoutMs);
      const { status } = reply;
      if (status === 507) throw transport.refusal(status);
      if (status !== 500 || tries === 2) {
        return { status, headers: reply.headers, text: content.toString(), ok: status < 300 };
      }
    }
  }

  /** Like `send`, but throws on a refusal, for a step that the probe cannot do without. */
  async must(method: string, text: string, extras?: Extras): Promise<Answer> {
    const answer = await this.send(method, text, extras);
    if (!answer.ok) throw this.#client.transport.refusal(answer.status);
    return answer;
  }

  transfer(method: 'COPY' | 'MOVE', from: string, to: string, headers?: Extras['headers']): Promise<Answer> {
    const destination = destinationHeader(this.urlOf(to), this.found);
    return this.send(method, from, { headers: { destination, overwrite: 'T', ...headers } });
  }

  async stat(text: string, properties?: StatOptions['properties']): Promise<Entry | undefined> {
    const response = await this.#client.find(this.pathOf(text), { isFolder: text.endsWith('/'), properties });
    return response && toEntry(response, '', properties);
  }

  async members(folder: string): Promise<{ name: string; href: string; isFolder: boolean }[]> {
    const members = [];
    for await (const batch of this.#client.members(this.pathOf(folder), { isFolder: true })) {
      for (const { name, response } of batch) {
        if (name !== undefined) members.push({ ...toEntry(response, name, undefined), href: response.href });
      }
    }
    return members;
  }

  /** Deletes a folder even where the store deletes only empty ones. Tells whether it had to be emptied first. */
  async remove(folder: string): Promise<boolean> {
    const { ok, status } = await this.send('DELETE', folder);
    if ((ok && status !== 207) || status === 404) return false;
    for (const { name, isFolder } of await this.members(folder)) {
      await (isFolder ? this.remove(`${folder}${name}/`) : this.must('DELETE', folder + name));
    }
    await this.must('DELETE', folder);
    return true;
  }
}

/** Like `Promise.all`, but waits for all steps even if one fails, so that none writes after the folder is removed. */
export async function allOf<Results extends readonly unknown[] | []>(
  steps: Results,
): Promise<{ -readonly [Index in keyof Results]: Awaited<Results[Index]> }> {
  await Promise.allSettled(steps);
  return Promise.all(steps);
}
