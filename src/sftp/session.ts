import type { FileSystem } from '../files/file-system.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Logger } from '../lib/log.ts';
import type { SpoolRoom } from './draft.ts';
import { OpenFiles } from './open-files.ts';
import { encode, REPLY, REQUEST, type Reply, readPackets, STATUS, status, string } from './packets.ts';
import { answer, POSIX_RENAME } from './requests.ts';

export interface SessionOptions {
  readonly share: FileSystem;
  readonly spoolRoom: SpoolRoom;
  readonly input: AsyncIterable<Buffer>;
  /** Resolves once the client has room for more. */
  send(bytes: Buffer): Promise<void>;
  /** Whether the peer's limit on open files, over all its sessions, allows one more. */
  mayOpen?(): boolean;
  onAnswered?(openFiles: number): void;
  readonly signal: AbortSignal;
  readonly log: Logger;
}

const SFTP_VERSION = 3;
const STATUS_BY_HTTP: Readonly<Record<number, number>> = {
  401: STATUS.DENIED,
  403: STATUS.DENIED,
  404: STATUS.NO_SUCH_FILE,
  501: STATUS.UNSUPPORTED,
};

/** Answers requests one at a time and in order. A slow store then slows the client, and nothing piles up in memory. */
export async function serveSession(options: SessionOptions): Promise<void> {
  const { share, spoolRoom, input, send, mayOpen = () => true, onAnswered, signal, log } = options;
  const files = new OpenFiles(share, spoolRoom, signal, mayOpen);
  const abandon = (): void => files.abandon();
  signal.addEventListener('abort', abandon);
  try {
    for await (const packet of readPackets(input)) {
      if (signal.aborted) return;
      const type = packet.byte();
      const id = packet.uint32();
      if (type === REQUEST.INIT) {
        await send(encode(SFTP_VERSION, { type: REPLY.VERSION, fields: [...string(POSIX_RENAME), ...string('1')] }));
      } else {
        await send(encode(id, await answer(type, packet, share, files).catch((error) => refusal(error, log))));
        onAnswered?.(files.count);
      }
    }
  } finally {
    signal.removeEventListener('abort', abandon);
    abandon();
  }
}

function refusal(error: unknown, log: Logger): Reply {
  if (!(error instanceof SidecarError)) {
    log.warn({ err: error }, 'an SFTP request broke off');
    return status(STATUS.FAILURE, 'The transfer broke off.');
  }
  const code = error.code === 'bad_packet' ? STATUS.BAD_MESSAGE : STATUS_BY_HTTP[error.status];
  return status(code ?? STATUS.FAILURE, error.message);
}
