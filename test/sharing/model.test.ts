// Random shares and answers between two sidecars, over a link that misbehaves, checked against a model.
// SEEDS=1-1000 runs more seeds, and SEEDS=17 replays one. A seed fixes the steps and the link's
// choices; the sidecars' background work runs in real time beside them.
import { describe, expect, test } from 'vitest';
import { cleanUp } from '../support/cleanup.ts';
import { seeded, seedsToTry } from '../support/seeded.ts';
import { eventually } from './fixture.ts';
import { FATES, startSiteBehindLink } from './link.ts';

const SEEDS = seedsToTry(8);
const STEPS = 30;
/** A journal grows with each seed, and so would the time of a full replay. */
const SEEDS_PER_PAIR = 25;
const ENDED = ['revoked', 'declined'];

let sites;

async function startPair() {
  await cleanUp();
  const config = { journal: { requestsPerMinute: 1_000_000 } };
  sites = [await startSiteBehindLink(config), await startSiteBehindLink(config)];
  for (const site of sites) await site.app.peers.discover({ host: otherThan(site).host });
}

const otherThan = (site) => sites.find((each) => each !== site);

/** The receiver's view of a share of the model, if it has arrived. There must never be two. */
async function arrived({ id, from }) {
  const to = otherThan(from);
  const rows = await to.app.db.sql.selectFrom('receivedShares').select('id').where('providerId', '=', id).execute();
  expect(rows.length).toBeLessThan(2);
  return rows[0] && to.app.sharing.inbox.get(await to.identity(), rows[0].id);
}

async function tokenFor(from, id) {
  const { secret } = await from.app.db.sql
    .selectFrom('sentShares')
    .select('secret')
    .where('id', '=', id)
    .executeTakeFirst();
  const { accessToken } = await otherThan(from).app.peers.exchangeCode(
    { host: from.host },
    from.app.masterKey.open(secret),
  );
  return `Bearer ${accessToken}`;
}

function stepsOf({ random, pick }, shares) {
  const someShare = (step) => () => shares.length > 0 && step(pick(shares));
  const anExpiry = () => pick([undefined, Math.ceil(Date.now() / 1000 + 3600 + random() * 3600) * 1000]);

  async function share() {
    const [from, write, expiresAt] = [pick(sites), random() < 0.5, anExpiry()];
    const { id } = await from.share(`bob@${otherThan(from).host}`, { write, expiresAt });
    shares.push({ id, from, write, expiresAt, bearer: await tokenFor(from, id) });
  }

  const answer = (verb) =>
    someShare(async (model) => {
      const received = await arrived(model);
      if (!received) return;
      const to = otherThan(model.from);
      const after = await to.app.sharing.inbox[verb](await to.identity(), received.id).catch((error) => {
        if (error.code !== 'share_ended' || !model.ended) throw error;
      });
      if (after?.state === 'accepted') model.accepted = true;
      if (after?.state === 'declined') model.ended = true;
    });

  const update = someShare(async (model) => {
    const changes = { write: random() < 0.5, expiresAt: anExpiry() };
    await model.from.update(model.id, { ...changes, expiresAt: changes.expiresAt ?? null }).then(
      () => Object.assign(model, changes),
      (error) => expect([error.code, model.ended]).toEqual(['share_ended', true]),
    );
  });

  const revoke = someShare(async (model) => {
    await model.from.revoke(model.id);
    model.ended = true;
    expect(await model.from.probe(model.bearer)).toBe(401);
  });

  async function lateArrival() {
    const { held } = pick(sites).link;
    await held.splice(Math.floor(random() * held.length), 1)[0]?.();
  }

  async function replay() {
    const site = pick(sites);
    await site.sync(otherThan(site)).catch((error) => expect(error.status).toBe(502));
  }

  const weights = [
    [6, share],
    [5, answer('accept')],
    [2, answer('decline')],
    [6, update],
    [3, revoke],
    [4, lateArrival],
    [4, () => pick(sites).retry()],
    [2, replay],
    [1, () => pick(sites).restart()],
  ];
  return weights.flatMap(([weight, step]) => Array(weight).fill(step));
}

async function expectAgreement(shares, unanswered) {
  for (const model of shares) {
    const [sent, received] = [await model.from.sent(model.id), await arrived(model)];
    if (model.ended) {
      expect(ENDED).toContain(sent.state);
      expect([...ENDED, undefined]).toContain(received?.state);
    } else {
      const rights = { write: model.write, expiresAt: model.expiresAt };
      expect(model.accepted ? ['accepted'] : unanswered).toContain(sent.state);
      expect([sent, received]).toMatchObject([rights, { ...rights, state: model.accepted ? 'accepted' : 'pending' }]);
    }
    expect(await model.from.probe(model.bearer)).toBe(model.ended ? 401 : 207);
  }
}

describe('once a bad link heals, both sides agree and no revoked share opens', () => {
  test.each(SEEDS)('SEEDS=%i', async (seed) => {
    if ((seed - SEEDS[0]) % SEEDS_PER_PAIR === 0) await startPair();
    const dice = seeded(seed);
    const setFate = (fate) => sites.map(({ link }) => Object.assign(link, { fate }));
    const calm = 0.1 + 0.6 * dice.random();
    // Each link draws for each kind of request apart, so that the order of background work changes no message's fate.
    for (const [index, { link }] of sites.entries()) {
      const draws = ['shares', 'notifications', 'journal'].map((kind, at) => [
        kind,
        seeded(-6 * seed - 3 * index - at),
      ]);
      link.fate = ({ url }) => {
        const [, weather] = draws.find(([kind]) => url.startsWith(`/ocm/${kind}`));
        return weather.random() < calm ? 'pass' : weather.pick(FATES);
      };
    }

    const shares = [];
    const steps = stepsOf(dice, shares);
    for (let step = 0; step < STEPS; step++) await dice.pick(steps)();

    // Half of the seeds first let nothing through but the journals, which must be enough.
    if (seed % 2 === 0) {
      setFate(({ method }) => (method === 'GET' ? 'pass' : 'drop'));
      for (const site of sites) await site.sync(otherThan(site));
      await expectAgreement(shares, ['queued', 'sent']);
    }
    setFate(() => 'pass');
    await eventually(async () => expect((await Promise.all(sites.map((site) => site.retry()))).flat()).toEqual([]));
    // What the link still holds arrives last of all, and must undo nothing.
    for (const { link } of sites) for (const arrive of link.held.splice(0).reverse()) await arrive();
    await expectAgreement(shares, ['sent']);
    expect(
      sites.flatMap(({ logs }) => logs.splice(0)).filter(({ level }) => level === 'error' || level === 50),
    ).toEqual([]);
  });
});
