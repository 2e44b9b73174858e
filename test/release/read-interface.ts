// Reads the public interface off the built program, by running it. `npm run interface` records the result.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { call, sshPublicKey } from '../http/api/client.ts';
import { freePort } from '../support/ports.ts';
import { basic } from '../support/site.ts';
import { BIN, CHECKOUT, run, spawnSidecar } from '../support/spawn.ts';
import { addFact, addSchema, addValue, type Facts } from './fields.ts';

/** The first column of one section of a help text. */
function helpSection(help: string, heading: string) {
  const [, section = ''] = new RegExp(`^${heading}:\\n((?:.+\\n)+)`, 'm').exec(help) ?? [];
  return [...section.matchAll(/^ {2}(\S.*?)(?: {2}|$)/gm)].map(([, term]) => term);
}

/** Every command, with its arguments by position and its flags. */
export async function readCommands(words: string[] = [], facts: Facts = {}) {
  const { stdout: help } = await run(process.execPath, [BIN, ...words, '--help']);
  const name = ['ocm-sidecar', ...words].join(' ');
  addFact(facts, name, 'command');
  for (const option of helpSection(help, 'Options')) {
    const kind = /[<[]/.test(option) ? 'value' : 'switch';
    for (const [flag] of option.matchAll(/(?<![^ ])--?[\w-]+/g)) addFact(facts, `${name} ${flag}`, kind);
  }
  const subcommands = helpSection(help, 'Commands').map((term) => term.split(/[ |]/)[0]);
  const positions = subcommands.length > 0 ? [] : (help.split('\n')[0].match(/<.+?>|\[(?!options).+?\]/g) ?? []);
  for (const [index, argument] of positions.entries()) {
    const many = argument.includes('...') ? ['many'] : [];
    addFact(facts, `${name} $${index + 1}`, argument.startsWith('<') ? 'required' : 'optional', ...many);
  }
  const below = subcommands.filter((word) => word !== 'help');
  if (words.length === 0) for (const word of below) await readCommands([word], facts);
  else await Promise.all(below.map((word) => readCommands([...words, word], facts)));
  return facts;
}

export function readConfiguration() {
  const facts: Facts = {};
  addSchema(facts, 'config', JSON.parse(readFileSync(join(CHECKOUT, 'config/ocm-sidecar.schema.json'), 'utf8')));
  return facts;
}

/** The built code, as one text for each file below `dist`. */
export function readCode() {
  const files = readdirSync(join(CHECKOUT, 'dist'), { recursive: true }).filter((file) => file.endsWith('.js'));
  return files.map((file) => ({ file, text: readFileSync(join(CHECKOUT, 'dist', file), 'utf8') }));
}

async function readApi(site) {
  const { paths, components } = await (await fetch(`${site.url}/ocm/api/v1/openapi.json`)).json();
  const apiRequests: Facts = {};
  const apiReplies: Facts = {};
  const schemaOf = (message) => message.content['application/json'].schema;
  for (const [path, operations] of Object.entries(paths)) {
    for (const [method, { parameters, requestBody, responses }] of Object.entries(operations)) {
      const route = `${method.toUpperCase()} ${path}`;
      addFact(apiRequests, route, 'route');
      for (const { name, required, schema } of parameters.filter((parameter) => parameter.in === 'query')) {
        addSchema(apiRequests, `${route} ?${name}`, schema, components.schemas);
        addFact(apiRequests, `${route} ?${name}`, required ? 'required' : 'optional');
      }
      if (requestBody) addSchema(apiRequests, `${route} body`, schemaOf(requestBody), components.schemas);
      for (const [status, reply] of Object.entries(responses)) {
        const name = status === 'default' ? 'failure' : `${route} ${status}`;
        addSchema(apiReplies, name, schemaOf(reply), components.schemas);
      }
    }
  }
  return { apiRequests, apiReplies };
}

async function readMetrics(site) {
  const text = await (await fetch(`http://${site.input.metrics.listen}/metrics`)).text();
  const facts: Facts = {};
  for (const [, name, type] of text.matchAll(/^# TYPE (\w+) (\w+)/gm)) addFact(facts, name, type);
  for (const [, name, labels] of text.matchAll(/^(\w+?)(?:_bucket)?\{(.*)\}/gm)) {
    for (const [, label, value] of labels.matchAll(/(\w+)="(.*?)"/g)) {
      if (name in facts && label !== 'le') addFact(facts, name, label === 'status' ? label : `${label}=${value}`);
    }
  }
  return facts;
}

/** The status and code with which the API refuses each of some mistakes. */
async function readRefusals(site, other) {
  const facts: Facts = {};
  const share = (changes) => ['POST', '/shares', { path: 'plans', shareWith: `bob@${other.host}`, ...changes }];
  const mistakes = {
    'an unknown route': ['GET', '/nothing'],
    'an unknown field': share({ colour: 'red' }),
    'a missing file': share({ path: 'nothing' }),
    'a path with ..': share({ path: '../carol' }),
    'an unknown recipient': share({ shareWith: `nobody@${other.host}` }),
    'an unknown contact': share({ shareWith: 'Nobody' }),
    'a peer that is down': share({ shareWith: `bob@127.0.0.1:${await freePort()}` }),
    'an unknown sent share': ['GET', '/shares/nothing'],
    'an unknown received share': ['POST', '/inbox/nothing/accept'],
    'an unknown copy': ['GET', '/copies/nothing'],
    'an unknown invite': ['DELETE', '/invites/nothing'],
    'an unknown app password': ['DELETE', '/app-passwords/nothing'],
    'a broken invite': ['POST', '/invites/accept', { invite: 'nothing' }],
    'a broken SSH key': ['POST', '/ssh-keys', { publicKey: 'nothing' }],
    "another user's name": ['GET', '/inbox?user=carol'],
    "an operator's route": ['GET', '/users'],
  };
  for (const [mistake, request] of Object.entries(mistakes)) {
    const { status, body } = await call(site, basic('alice'), ...request);
    addFact(facts, mistake, `${status} ${body.code}`);
  }
  const { status, body } = await call(site, basic('alice', 'wrong'), 'GET', '/inbox');
  addFact(facts, 'a wrong password', `${status} ${body.code}`);
  return facts;
}

/** Runs the commands of two sites in an order that gives each something to print. */
async function readOutputs(a, b, whileRunning: () => Promise<void>) {
  const facts: Facts = {};
  async function json(site, command: string, ...args: string[]) {
    const { status, stdout } = await site.command(...command.split(' '), ...args, '--json');
    const value = JSON.parse(stdout);
    // A backup counts rows by table, and which tables there are is no part of the interface.
    addValue(facts, `${command} (exit ${status})`, value.rows ? { ...value, rows: { '*': value.rows.peers } } : value);
    return value;
  }
  const alice = (command: string, ...args: string[]) => json(a, command, ...args, '--user', 'alice');
  const bob = (command: string, ...args: string[]) => json(b, command, ...args, '--user', 'bob');

  await bob('invite accept', (await alice('invite create', '--label', 'Bob')).invite);
  await alice('invite revoke', (await alice('invite create')).id);
  const options = ['--write', '--reshare', '--expires', '7d', '--description', 'For you'];
  const sent = await alice('share create', 'plans', `bob@${b.host}`, ...options);
  const [{ id }] = await bob('inbox list');
  await bob('inbox accept', id);
  const copy = await bob('inbox copy', id, 'copied');
  await Promise.all([bob('inbox show', id), bob('copy list'), bob('copy watch', copy.id), alice('contact list')]);
  await Promise.all([alice('invite list'), json(a, 'peer list'), json(a, 'peer inspect', b.host)]);
  await alice('share update', sent.id, '--read-only');
  await json(a, 'peer sync', b.host);
  await bob('inbox reshare', id, `carol@${a.host}`);

  const key = await alice('user key add', sshPublicKey());
  const password = await alice('user password create', 'laptop', '--expires', '7d');
  await Promise.all([alice('user key list'), alice('user password list'), json(a, 'user list')]);
  await Promise.all([alice('user key remove', key.id), alice('user password revoke', password.id)]);
  await Promise.all([json(a, 'check'), json(a, 'health'), json(a, 'health --ready'), json(a, 'keys rotate')]);
  await Promise.all([json(a, 'share show', 'nothing'), json(a, 'share update', sent.id), json(a, 'doctor')]);
  await whileRunning();

  const backup = join(a.folder, 'backup.db');
  await json(a, 'backup', backup, '--with-master-key');
  await bob('inbox decline', id);
  await Promise.all([a.stop(), b.stop()]);
  await json(a, 'restore', backup, '--replace');
  await a.start();
  await json(a, 'share confirm');
  await json(a, 'share confirm --all');
  await alice('share revoke', sent.id);
  await Promise.all([alice('share list'), alice('share show', sent.id), json(a, 'outbox retry')]);
  await json(a, 'outbox list');
  await Promise.all([alice('contact remove', `bob@${b.host}`), json(a, 'user mfa-reset', 'alice')]);
  await Promise.all([json(a, 'user remove', 'carol'), json(a, 'peer forget', b.host)]);
  return facts;
}

/** All that takes a running sidecar to see. */
export async function readRunningInterface() {
  const [a, b] = await Promise.all([
    spawnSidecar({
      users: ['alice', 'carol'],
      files: { 'alice/plans/a.txt': 'plan' },
      config: { metrics: { listen: `127.0.0.1:${await freePort()}` } },
    }),
    spawnSidecar({ users: ['bob'] }),
  ]);
  const seen = await readApi(a);
  const commandOutput = await readOutputs(a, b, async () => {
    for (const path of ['/dav/', '/ocm/received/', '/ocm/ui/', '/nothing']) await (await fetch(a.url + path)).text();
    Object.assign(seen, { refusals: await readRefusals(a, b), metrics: await readMetrics(a) });
  });
  return { ...seen, commandOutput };
}
