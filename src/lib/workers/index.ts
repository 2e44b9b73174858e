export type Release = () => void;

/**
 * The processes that serve as one sidecar. A part registers a function under a name while it is built, which it is in
 * every worker, and can then have it run in the others. Arguments and results are copied, so they must be plain data.
 */
export interface Workers {
  readonly count: number;
  /** From 1. A worker that replaces another takes its number. */
  readonly number: number;
  /** The leader does what must be done once: background jobs, and SFTP. */
  readonly isLeader: boolean;
  /** Returns a function that runs `work` in the leader. While the leader is being replaced, it runs in the caller. */
  inLeader<Argument, Result>(
    name: string,
    work: (argument: Argument) => Result | Promise<Result>,
  ): (argument: Argument) => Result | Promise<Result>;
  /** Returns a function that runs `work` in every other worker, and resolves once each has finished it or has died. */
  inOthers<Argument, Result>(
    name: string,
    work: (argument: Argument) => Result | Promise<Result>,
  ): (argument: Argument) => Promise<Result[]>;
  /** Like `inOthers`, for a state that lasts. The others end it when the caller releases it, or when the caller dies. */
  holdInOthers<Argument>(
    name: string,
    begin: (argument: Argument) => Release,
  ): (argument: Argument) => Promise<Release>;
  /** Undefined while another worker has the name. A claim ends with its worker. */
  claim(name: string): Promise<Release | undefined>;
  /** Calls `listener` when this worker may have missed a message: at its start, and when another has died. */
  onMissed(listener: () => unknown): void;
}

const nothing = (): void => {};

/** A sidecar that is a single process. */
export const ALONE: Workers = {
  count: 1,
  number: 1,
  isLeader: true,
  inLeader: (_name, work) => work,
  inOthers: () => async () => [],
  holdInOthers: () => async () => nothing,
  claim: async () => nothing,
  onMissed: nothing,
};
