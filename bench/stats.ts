export function median(values: readonly number[]) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function figure(value: number) {
  return value.toLocaleString('en', { maximumSignificantDigits: 3 });
}

/** The median, then the lowest and highest value. */
export function spread(values: readonly number[], unit: string) {
  const range = values.length > 1 ? ` (${figure(Math.min(...values))}–${figure(Math.max(...values))})` : '';
  return `${figure(median(values))} ${unit}${range}`;
}

/** Runs every contender once a round, each round starting with the next one, so that drift falls on all alike. */
export async function interleave<Sample>(rounds: number, contenders: Record<string, () => Promise<Sample>>) {
  const names = Object.keys(contenders);
  const samples: Record<string, Sample[]> = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const turn of names.keys()) {
      const name = names[(round + turn) % names.length];
      samples[name].push(await contenders[name]());
    }
  }
  return samples;
}

export function ratioOf<Sample>(ours: Sample[], theirs: Sample[], field: keyof Sample) {
  const middle = (samples: Sample[]) => median(samples.map((sample) => Number(sample[field])));
  return middle(ours) / middle(theirs);
}

export async function milliseconds(work: () => Promise<unknown>) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}
