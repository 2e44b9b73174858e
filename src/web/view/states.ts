import { badge, type Tone } from './components.ts';
import type { Html } from './html.ts';

const TONES: Readonly<Record<string, Tone>> = {
  accepted: 'good',
  running: 'good',
  done: 'good',
  pending: 'waiting',
  queued: 'waiting',
  waiting: 'waiting',
  held: 'waiting',
  failed: 'bad',
};

/** A share or a copy goes by the same word here as on the command line and in the API. */
export function stateLabel(state: string): Html {
  return badge(TONES[state] ?? 'plain', state.charAt(0).toUpperCase() + state.slice(1));
}
