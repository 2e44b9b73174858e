import { SidecarError } from '../../lib/errors.ts';
import type { StoreRequest } from '../../store/connection.ts';
import { expectDone, PartialFailure } from './refusals.ts';
import type { GatewayServices } from './scope.ts';

/** Sends a request that changes the store, and throws unless all of it was done. */
export async function change({ store }: GatewayServices, request: StoreRequest): Promise<void> {
  const reply = await store.send(request);
  if (reply.status !== 207) return expectDone(reply);
  const failed = (await store.responsesOf(reply)).filter(({ status }) => (status ?? 424) >= 300);
  if (failed.length > 0) throw new PartialFailure(failed);
}

export function isUnanswered(error: unknown): boolean {
  return error instanceof SidecarError && error.status === 503;
}

/** After a partial failure or a lost answer, only the store knows what is left. */
export function mayBeHalfDone(error: unknown): boolean {
  return error instanceof PartialFailure || isUnanswered(error);
}
