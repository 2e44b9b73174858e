import type { Services as PageServices } from '../web/services.ts';
import type { PassThrough } from './pass-through/index.ts';

/** The services that the HTTP entry points use. */
export interface Services extends PageServices {
  readonly passThrough: PassThrough;
}
