const HOUR_MS = 3_600_000;

/** Counts the mails of the last hour. It remembers only those that it allowed, so `total` also bounds its size. */
export class HourlyAllowance {
  readonly #perUser: number;
  readonly #total: number;
  #sent: { readonly user: string; readonly at: number }[] = [];

  constructor(perUser: number, total: number) {
    this.#perUser = perUser;
    this.#total = total;
  }

  /** Counts one mail and gives 0, or gives the seconds until one is allowed. */
  take(user: string): number {
    const now = Date.now();
    this.#sent = this.#sent.filter(({ at }) => at > now - HOUR_MS);
    const own = this.#sent.filter((mail) => mail.user === user);
    const blocking = own.at(-this.#perUser) ?? this.#sent.at(-this.#total);
    if (blocking) return Math.ceil((blocking.at + HOUR_MS - now) / 1000);
    this.#sent.push({ user, at: now });
    return 0;
  }
}
