import { cpus, loadavg, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { cleanUp } from '../test/support/cleanup.ts';
import type { Row, Scenario } from './scenario.ts';
import { bulk, bulkTls, twoSidecars } from './scenarios/bulk.ts';
import { copy } from './scenarios/copy.ts';
import { fairness } from './scenarios/fairness.ts';
import { faults } from './scenarios/faults.ts';
import { footprint } from './scenarios/footprint.ts';
import { manyShares } from './scenarios/many-shares.ts';
import { mirror, receivedList } from './scenarios/mirror.ts';
import { largeListings, listing, poll } from './scenarios/propfind.ts';
import { replay } from './scenarios/replay.ts';
import { replicas } from './scenarios/replicas.ts';
import { passThrough, received, smallGet, smallGetTls } from './scenarios/small-get.ts';
import { smallWrites } from './scenarios/small-writes.ts';
import { soak } from './scenarios/soak.ts';
import { tokens } from './scenarios/tokens.ts';
import { undo } from './scenarios/undo.ts';
import { walk } from './scenarios/walk.ts';
import { watch } from './scenarios/watch.ts';
import { workers } from './scenarios/workers.ts';
import { zip } from './scenarios/zip.ts';

const SCENARIOS: Record<string, Scenario> = {
  get: smallGet,
  workers,
  bulk,
  'small-writes': smallWrites,
  'get-tls': smallGetTls,
  'bulk-tls': bulkTls,
  poll,
  listing,
  'large-listings': largeListings,
  tokens,
  'many-shares': manyShares,
  'pass-through': passThrough,
  received,
  'two-sidecars': twoSidecars,
  footprint,
  walk,
  watch,
  copy,
  zip,
  mirror,
  'received-list': receivedList,
  undo,
  replay,
  replicas,
  fairness,
  soak,
  faults,
};
/** Takes half an hour, so it runs only when it is named. */
const BY_NAME_ONLY = 'faults';

function line({ work, figures, checks = [] }: Row) {
  const targets = checks.map(({ target }) => target);
  const results = checks.map(({ result, met }) => `${result}: ${met ? 'met' : '**missed**'}`);
  return `| ${[[work], figures, targets, results].map((cell) => cell.join('<br>')).join(' | ')} |`;
}

const { values, positionals } = parseArgs({ allowPositionals: true, options: { quick: { type: 'boolean' } } });
if (positionals.some((name) => !Object.hasOwn(SCENARIOS, name))) {
  console.error(`Usage: npm run bench -- [--quick] [SCENARIO]…\nScenarios: ${Object.keys(SCENARIOS).join(', ')}`);
  process.exit(2);
}
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => cleanUp().finally(() => process.exit(1)));

if (loadavg()[0] > cpus().length / 2) console.error('The machine is busy: trust CPU times more than rates.\n');
const quick = values.quick ?? false;
const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(
  `${cpus().length} × ${cpus()[0]?.model}, ${memory}, Node ${process.version}${quick ? ', quick mode' : ''}\n`,
);
console.log('| Work | Median (lowest–highest) | Target | Result |\n|---|---|---|---|');
for (const name of positionals.length > 0
  ? positionals
  : Object.keys(SCENARIOS).filter((each) => each !== BY_NAME_ONLY)) {
  try {
    for (const row of await SCENARIOS[name]({ quick })) console.log(line(row));
  } catch (error) {
    console.log(line({ work: name, figures: ['**failed**'] }));
    console.error(error);
    process.exitCode = 1;
  }
  await cleanUp();
}
console.log(`\nThe run took ${Math.round(process.uptime())} s.`);
