import type { IncomingMessage } from 'node:http';
import type { Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { SidecarError } from './errors.ts';

/** A request's body. It fails if the client hangs up, and leaves the connection open for a refusal. */
export async function* uploadOf(request: IncomingMessage): AsyncGenerator<Buffer> {
  try {
    yield* request.iterator({ destroyOnReturn: false });
  } catch (cause) {
    throw new SidecarError(400, 'body_incomplete', 'The upload broke off.', { cause });
  } finally {
    request.resume();
  }
}

/**
 * Sends `body` after the caller's `writeHead`, at the client's pace. A client that leaves cancels the body. If the body
 * fails this throws, and the server then resets the connection, so that a short file never looks whole.
 */
export async function relayBody(body: Readable, response: Writable): Promise<void> {
  if (response.destroyed) body.destroy();
  response.once('close', () => body.destroy());
  body.pipe(response);
  try {
    await finished(body);
  } catch (error) {
    if (!response.destroyed) throw error;
  }
}
