import type { Command } from 'commander';
import type { ConformanceJson, InspectionJson, PeerJson, SyncJson } from '../http/api/peers.ts';
import { at, callApi } from './client.ts';
import type { CommonOptions } from './options.ts';
import { type Columns, facts, report, table } from './output.ts';
import { formatTime } from './when.ts';

const COLUMNS: Columns<PeerJson> = {
  HOST: (peer) => peer.host,
  DIALECT: (peer) => peer.dialect,
  'MUST SIGN': (peer) => (peer.mustSign ? 'yes' : 'no'),
  'LAST CONTACT': (peer) => formatTime(peer.lastContactAt),
  'DOWN SINCE': (peer) => formatTime(peer.unreachableSince),
  'LAST ERROR': (peer) => peer.lastError && `${formatTime(peer.lastErrorAt)}: ${peer.lastError}`,
};

const SIGNATURES: Readonly<Record<string, string>> = { rfc9421: 'RFC 9421', cavage: 'draft-cavage' };

const listed = (words: readonly string[]): string => words.join(', ') || 'none';

function section(heading: string, lines: readonly string[]): string[] {
  return lines.length > 0 ? [heading, ...lines.map((line) => `  ${line}`), ''] : [];
}

function describe(peer: InspectionJson): string[] {
  const { host, discovery, keys, talk, mustSign, problems, notes, theirSteps, providersEntry } = peer;
  const resources = discovery.resourceTypes.map((offer) => {
    const protocols = [
      offer.webdav && `webdav at ${offer.webdav}`,
      offer.ssh && `ssh at ${offer.ssh}`,
      offer.webappTargets.length > 0 && 'takes webapp',
      offer.receivesSsh && 'takes ssh',
    ];
    return [`Type ${offer.name}`, [`for ${listed(offer.shareTypes)}`, ...protocols].filter(Boolean).join('; ')];
  });
  const offers = facts({
    Product: discovery.provider,
    'API version': discovery.apiVersion,
    Endpoint: discovery.endPoint,
    Capabilities: listed(discovery.capabilities),
    Criteria: listed(discovery.criteria),
    ...Object.fromEntries(resources),
  });
  const manner = facts({
    Dialect: talk.name,
    'Share shape': talk.shape,
    'We sign with': SIGNATURES[talk.signature] ?? 'nothing',
    'It must sign': mustSign ? 'yes' : 'no',
    'Code flow': talk.codeFlow,
    Notifications: listed(talk.notifications),
  });
  const published = keys.map((key) => `${key.keyId} (${key.algorithm}, ${SIGNATURES[key.scheme] ?? key.scheme})`);
  const entry = providersEntry ? ['', ...JSON.stringify(providersEntry, null, 2).split('\n')] : [];
  return [
    ...section(`What ${host} offers`, offers),
    ...section('Its keys', published.length > 0 ? published : ['none']),
    ...section('How we will talk to it', manner),
    ...section('What limits sharing', notes),
    ...section(`To send to the operator of ${host}`, [...theirSteps, ...entry]),
    ...(problems.length > 0 ? section('What blocks sharing', problems).slice(0, -1) : ['Nothing blocks sharing.']),
  ];
}

function findingLines({ check, ok, section, message }: ConformanceJson): string[] {
  return [`${ok ? 'ok     ' : 'FAILED '} ${check} (section ${section})`, `        ${message}`];
}

/** A user's address is accepted in place of a host, since that is often what the operator was given. */
const serverOf = (typed: string): string => typed.slice(typed.lastIndexOf('@') + 1);

export function define(command: Command): void {
  command
    .command('list')
    .description('List the servers that we have dealt with')
    .action(async (options: CommonOptions) => {
      const peers = await callApi<PeerJson[]>(options, 'GET', '/peers');
      report(options, peers, table(peers, COLUMNS, 'No peers yet. Try one with `ocm-sidecar peer inspect HOST`.'));
    });

  command
    .command('inspect <host>')
    .description('Show what a server offers, what would block sharing, and what its operator must do')
    .action(async (host: string, options: CommonOptions) => {
      const peer = await callApi<InspectionJson>(options, 'GET', at`/peers/${serverOf(host)}`);
      report(options, peer, describe(peer));
    });

  command
    .command('test <host>')
    .description("Check any OCM server's discovery, keys and error replies against the draft")
    .action(async (host: string, options: CommonOptions) => {
      const findings = await callApi<ConformanceJson[]>(options, 'POST', at`/peers/${serverOf(host)}/test`);
      const failed = findings.filter((finding) => !finding.ok).length;
      const summary = `Passed: ${findings.length - failed}. Failed: ${failed}.`;
      report(options, findings, [...findings.flatMap(findingLines), '', summary]);
      if (failed > 0) process.exitCode = 1;
    });

  command
    .command('sync <host>')
    .description("Replay a peer's whole journal now")
    .action(async (host: string, options: CommonOptions) => {
      const sync = await callApi<SyncJson>(options, 'POST', at`/peers/${host}/sync`);
      report(options, sync, [
        `Replayed the journal of ${sync.peer}.`,
        ...facts({ Entries: sync.entries, New: sync.applied, Refused: sync.refused, 'Orphans removed': sync.orphans }),
      ]);
    });

  command
    .command('forget <host>')
    .description("Drop a peer's keys, its discovery and its duty to sign; shares stay")
    .action(async (host: string, options: CommonOptions) => {
      const result = await callApi(options, 'DELETE', at`/peers/${host}`);
      report(options, result, `Forgot ${host}. It will be discovered afresh.`);
    });
}
