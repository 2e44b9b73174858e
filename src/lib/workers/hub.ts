import type { ChildProcess } from 'node:child_process';
import { Channel } from './channel.ts';

/** A call of a function that a part has registered with `Workers`. */
export interface Call {
  readonly name: string;
  readonly argument: unknown;
}

export interface Hold extends Call {
  readonly id: string;
}

/** Wrapped, so that a result of undefined differs from the silence of a worker that has died. */
export type Outcome = { readonly result: unknown };

export const HUB_CHANNEL = 'hub';

export interface HubCalls {
  // From a worker to the primary.
  inLeader(call: Call): Outcome | undefined;
  inOthers(call: Call): unknown[];
  claim(name: string): boolean;
  unclaim(name: string): void;
  // From the primary to a worker.
  run(call: Call): Outcome;
  missed(nothing: undefined): void;
  // From a worker to the primary, and from there to the other workers.
  hold(hold: Hold): void;
  release(id: string): void;
}

export interface Member {
  readonly process: ChildProcess;
  readonly channel: Channel<HubCalls>;
  readonly isLeader: boolean;
  readonly holds: Map<string, Hold>;
}

/** The primary's side of `Workers`: it passes calls between the workers, and knows what each has claimed. */
export class Hub {
  readonly #members = new Set<Member>();
  readonly #claims = new Map<string, Member>();

  /** Serves a new worker's calls. It gets none from the others until `admit`. */
  connect(process: ChildProcess, isLeader: boolean): Member {
    const channel = new Channel<HubCalls>(HUB_CHANNEL, process);
    const member: Member = { process, channel, isLeader, holds: new Map() };
    channel.on('inLeader', (call) => [...this.#members].find((each) => each.isLeader)?.channel.ask('run', call));
    channel.on('inOthers', async (call) => {
      const outcomes = await this.#askOthers(member, (other) => other.ask('run', call));
      return outcomes.flatMap((outcome) => (outcome ? [outcome.result] : []));
    });
    channel.on('claim', (name) => {
      if (this.#claims.has(name)) return false;
      this.#claims.set(name, member);
      return true;
    });
    channel.on('unclaim', (name) => void this.#claims.delete(name));
    channel.on('hold', async (hold) => {
      member.holds.set(hold.id, hold);
      await this.#askOthers(member, (other) => other.ask('hold', hold));
    });
    channel.on('release', (id) => this.#release(member, id));
    process.once('close', () => this.#remove(member));
    return member;
  }

  /** For a worker that has registered its functions, and has not begun to serve. */
  async admit(member: Member): Promise<void> {
    for (const { holds } of this.#members) for (const hold of holds.values()) member.channel.tell('hold', hold);
    this.#members.add(member);
    await member.channel.ask('missed', undefined);
  }

  /** A worker whose call fails may still act on what the call was to change, so it is killed and not skipped. */
  #askOthers<Result>(
    sender: Member,
    ask: (channel: Channel<HubCalls>) => Promise<Result | undefined>,
  ): Promise<(Result | undefined)[]> {
    const kill = ({ process }: Member): Promise<undefined> =>
      new Promise((resolve) => process.once('close', () => resolve(undefined)).kill('SIGKILL'));
    const others = [...this.#members].filter((member) => member !== sender);
    return Promise.all(others.map((member) => ask(member.channel).catch(() => kill(member))));
  }

  #release(member: Member, id: string): void {
    member.holds.delete(id);
    for (const other of this.#members) if (other !== member) other.channel.tell('release', id);
  }

  #remove(member: Member): void {
    this.#members.delete(member);
    // It may have committed a change, such as a revocation, and died before it could tell the others.
    for (const { channel } of this.#members) channel.tell('missed', undefined);
    for (const id of member.holds.keys()) this.#release(member, id);
    for (const [name, owner] of this.#claims) if (owner === member) this.#claims.delete(name);
  }
}
