import { describe, expect, test, vi } from 'vitest';
import { Events } from '../../src/db/events.ts';
import { BoundedMap } from '../../src/lib/bounded-map.ts';
import { Cache } from '../../src/lib/cache.ts';

describe.each([
  ['a bounded map', (limit) => new BoundedMap(limit)],
  ['a cache', (limit) => new Cache(limit, 60)],
])('%s', (_name, create) => {
  test('drops its oldest key when full, and takes any key', () => {
    const map = create(2);
    for (const key of ['a', 'constructor', 'constructor', '__proto__']) map.set(key, key);
    const found = ['a', 'constructor', '__proto__', 'toString'].map((key) => map.get(key));
    expect(found).toEqual([undefined, 'constructor', '__proto__', undefined]);
  });

  test('stays within its limit, and keeps a key that is set again and again', () => {
    const map = create(100);
    const keys = Array.from({ length: 1000 }, (_, index) => `key${index}`);
    map.set('active', true);
    for (const [index, key] of keys.entries()) {
      map.set(key, true);
      if (index % 50 === 0 && map.get('active')) map.set('active', true);
    }
    const kept = keys.filter((key) => map.get(key));
    expect(kept.length).toBeGreaterThanOrEqual(89);
    expect(kept.length).toBeLessThan(100);
    expect(kept).toEqual(keys.slice(-kept.length));
    expect(map.get('active')).toBe(true);
  });
});

describe('a cache', () => {
  test('shares one load, and keeps neither a miss nor a failure', async () => {
    const cache = new Cache(10, 60);
    await expect(cache.getOrLoad('key', () => Promise.reject(new Error('down')))).rejects.toThrow('down');
    expect(await cache.getOrLoad('key', async () => undefined)).toBeUndefined();
    const load = vi.fn(async () => 'found');
    expect(await Promise.all([cache.getOrLoad('key', load), cache.getOrLoad('key', load)])).toEqual(['found', 'found']);
    expect(await cache.getOrLoad('key', load)).toBe('found');
    expect(load).toHaveBeenCalledOnce();
  });

  test('keeps nothing that changed while it loaded, and is not used while changes may be missed', async () => {
    const events = new Events();
    const cache = new Cache(10, 60).following(events, 'topic');
    const loading = cache.getOrLoad('key', async () => 'stale');
    events.deliver(['topic', 'key']);
    await loading;
    expect(await cache.getOrLoad('key', async () => 'new')).toBe('new');
    events.trustUntil(0);
    expect(await cache.getOrLoad('key', async () => 'newer')).toBe('newer');
  });
});
