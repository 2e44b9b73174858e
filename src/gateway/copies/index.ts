export { COPY_STATES, type Copies, type CopyFailure, type CopyJob, type CopyRequest, hasEnded } from './types.ts';
