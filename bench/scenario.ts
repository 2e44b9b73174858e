export interface Options {
  /** Fewer rounds and smaller inputs: for trying a change, not for figures to publish. */
  readonly quick: boolean;
}

/** One line of the table. */
export interface Row {
  readonly work: string;
  /** What was measured, one contender or quantity each. */
  readonly figures: readonly string[];
  readonly checks?: readonly Check[];
}

export interface Check {
  readonly target: string;
  readonly result: string;
  readonly met: boolean;
}

/** Starts its own servers, which are stopped when it ends. It throws if any reply is wrong. */
export type Scenario = (options: Options) => Promise<Row[]>;

export function atLeast(ratio: number, factor: number, of: string): Check {
  return { target: `≥ ${factor} × ${of}`, result: `${ratio.toFixed(2)} ×`, met: ratio >= factor };
}

export function atMost(ratio: number, factor: number, of: string): Check {
  return { target: `≤ ${factor} × ${of}`, result: `${ratio.toFixed(2)} ×`, met: ratio <= factor };
}

export function under(value: number, limit: number, unit: string): Check {
  return { target: `< ${limit} ${unit}`, result: `${Math.round(value)} ${unit}`, met: value < limit };
}
