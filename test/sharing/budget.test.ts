import { afterEach, expect, test, vi } from 'vitest';
import { Budget, MAX_REPLACED_PER_SECOND, STALL_SECONDS, WAIT_SECONDS } from '../../src/sharing/share-files/budget.ts';

function budgetOf(connections) {
  const budget = new Budget(connections, () => {});
  let moved = 0;
  /** `share` is a peer's letter and a number. */
  const take = (share, count = 1, { stalled = false } = {}) =>
    Array.from({ length: count }, () => {
      const consumer = {
        shareId: share,
        peer: share[0],
        progress: () => (stalled ? 0 : moved++),
        cut: ({ code }) => Object.assign(place, { failure: code }),
      };
      const place = budget.take(consumer);
      place.ready?.catch(({ code }) => Object.assign(place, { failure: code }));
      return place;
    });
  const pass = async (seconds) => {
    for (let second = 0; second < seconds; second++) budget.tick();
    await Promise.resolve();
  };
  return { budget, take, pass };
}

afterEach(() => vi.useRealTimers());

const held = (places) => places.filter((place) => place.held).length;

test('each greedy share and peer leaves some for the next, and a quarter is never given out', () => {
  const { take } = budgetOf(150);
  const shares = ['a1', 'a2', 'a3', 'b1', 'c1', 'd1', 'e1', 'f1'];
  expect(shares.map((share) => held(take(share, 200)))).toEqual([68, 16, 0, 17, 7, 3, 1, 0]);
});

test('a freed connection goes to the waiting shares in turn', () => {
  const { budget, take } = budgetOf(2);
  const places = ['a1', 'a1', 'a1', 'b1'].flatMap((share) => take(share));
  const order = places.map(() => {
    const place = places.find((each) => each.held);
    budget.release(place);
    return place.consumer.shareId;
  });
  expect(order).toEqual(['a1', 'a1', 'b1', 'a1']);
});

test('a request waits briefly, and neither a moving transfer nor a lighter peer gives way to it', async () => {
  const { take, pass } = budgetOf(12);
  const [paused] = take('b1', 1, { stalled: true });
  const places = take('a1', 6);
  await pass(WAIT_SECONDS + 1);
  expect([paused, ...places].map(({ failure }) => failure)).toEqual([...Array(6), 'too_many_requests']);
});

test('when stalled transfers hold every connection, a newcomer gets one at once', async () => {
  const { take, pass } = budgetOf(4);
  const stalled = [...take('a1', 2, { stalled: true }), ...take('b1', 1, { stalled: true })];
  await pass(STALL_SECONDS + 1);
  expect(held(take('c1'))).toBe(1);
  expect(stalled.map(({ failure }) => failure)).toEqual(['stalled', undefined, undefined]);
});

test('a share replaces its own stalled transfers a few at a time', async () => {
  const { take, pass } = budgetOf(150);
  const places = take('a1', 200, { stalled: true });
  await pass(STALL_SECONDS + 1);
  expect(places.filter(({ failure }) => failure === 'stalled')).toHaveLength(MAX_REPLACED_PER_SECOND);
  expect(held(places)).toBe(68);
});

test('requests that have waited too long are refused over a second, not all at once', async () => {
  vi.useFakeTimers();
  const { take, pass } = budgetOf(2);
  const places = take('a1', 101);
  await pass(WAIT_SECONDS + 1);
  const refusedAfter = async (ms) => {
    await vi.advanceTimersByTimeAsync(ms);
    return places.filter(({ failure }) => failure === 'too_many_requests').length;
  };
  expect([await refusedAfter(0), await refusedAfter(495), await refusedAfter(500)]).toEqual([1, 50, 100]);
});
