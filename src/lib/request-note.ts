/** What is known about one request. Handlers add to it, and it becomes the request's one line in the log. */
export interface RequestNote {
  readonly id: string;
  /** The caller's IP address, read from forwarding headers only behind a trusted proxy. */
  readonly client: string;
  user?: string;
  peer?: string;
  share?: string;
  /** Why the request failed or broke off. */
  error?: unknown;
}
