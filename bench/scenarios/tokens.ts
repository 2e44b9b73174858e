import assert from 'node:assert/strict';
import { generateKeyPairSync, randomBytes, sign, verify } from 'node:crypto';
import { describeLoad, roundsFor, sampler } from '../load.ts';
import { openShare, startBenchStore, startSidecarBefore } from '../rig.ts';
import { atLeast, type Scenario } from '../scenario.ts';
import { interleave, ratioOf, spread } from '../stats.ts';

function bareVerification() {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const message = randomBytes(300);
  const signature = sign(null, message, privateKey);
  return async () => {
    const started = performance.now();
    let count = 0;
    for (; performance.now() - started < 500; count++) assert.ok(verify(null, message, publicKey, signature));
    return { rate: (count * 1000) / (performance.now() - started) };
  };
}

export const tokens: Scenario = async (options) => {
  const sidecar = await startSidecarBefore(await startBenchStore());
  const { peer, form } = await openShare(sidecar);
  const url = `${sidecar.url}/ocm/token`;
  const { 'content-length': _addedByTheClient, ...signed } = peer.sign('POST', url, String(form));
  const headers = { ...signed, 'content-type': 'application/x-www-form-urlencoded' };

  // If a wrong signature passed, the figure would not be of signed exchanges.
  const { signature } = peer.sign('POST', url, 'another body');
  const forged = await fetch(url, { method: 'POST', body: String(form), headers: { ...headers, signature } });
  assert.ok(!forged.ok, 'a wrong signature was accepted');

  const check = (status: number, body: Buffer) =>
    assert.ok(status === 200 && JSON.parse(`${body}`).access_token, `${body}`);
  const load = { method: 'POST', path: '', body: String(form), connections: 32, check };
  const exchange = await sampler({ url, headers, pid: sidecar.process.pid }, load);
  const samples = await interleave(roundsFor(options), { exchange, bare: bareVerification() });
  const bareRates = samples.bare.map(({ rate }) => rate);
  const figures = [
    describeLoad('sidecar', samples.exchange),
    `bare Ed25519 verification: ${spread(bareRates, 'a second')}`,
  ];
  const checks = [atLeast(ratioOf(samples.exchange, samples.bare, 'rate'), 0.3, 'bare verification')];
  return [{ work: 'Signed token exchanges, 32 connections', figures, checks }];
};
