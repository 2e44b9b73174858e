/** A seeded source of numbers in [0, 1): a 32-bit linear congruential generator. */
export function seeded(seed: number) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  const random = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
  return { random, pick: (items) => items[Math.floor(random() * items.length)] };
}

/** The seeds to try: `count` of them from 1, unless `SEEDS` names one (`17`) or a range (`1-1000`). */
export function seedsToTry(count: number) {
  const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(process.env.SEEDS ?? `1-${count}`) ?? [];
  if (!first) throw new Error('SEEDS must be a number, or a range such as 1-1000.');
  return Array.from({ length: Number(last) - Number(first) + 1 }, (_, index) => Number(first) + index);
}
