import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { NEW, OLD, TwoServers } from '../test/support/move.js';
import { must, PROJECT, sleep, succeeded } from '../test/support/shell.js';
import { smallApp } from './apps.js';
import { median, reportValue } from './measure.js';

const MOVES = 5;
const TARGET_MS = 15_000;
const notebook = readFileSync(join(PROJECT, 'test/fixtures/notebook.cjs'));

/** Seven apps go back and forth between two hosts, while a client writes to one through the server that they leave. */
export async function move(host) {
  const prefix = process.env.PAAS_TEST_SCRATCH;
  await must(['npm', 'install', '--global', '--offline', '--prefix', prefix, process.env.PAAS_TEST_TARBALL]);
  process.env.PAAS_TEST_BIN = join(prefix, 'bin/paas');
  const pair = new TwoServers(host);
  try {
    await pair.addNext();
    const Procfile = 'web: node notebook.cjs\nworker: sleep 100000\n';
    await host.deploy('notes', { 'notebook.cjs': notebook, version: '1', Procfile });
    await host.deploy('site', { 'index.html': '' });
    for (const [index, addons] of ['postgres', 'postgres,redis', 'mysql', 'redis', ''].entries())
      await host.deploy(`app${index}`, smallApp({ ENV: `PAAS_ADDONS=${addons}\n` }));
    await host.paas('addons:connect app0 postgres', {
      input: 'CREATE TABLE filler AS SELECT n, md5(n::text) FROM generate_series(1, 1500000) AS n',
    });
    await host.paas('run notes head -c 500M /dev/urandom >"$DATA_ROOT/uploads"');

    const gaps = [];
    for (let [from, to] = [OLD, NEW]; gaps.length < MOVES; [from, to] = [to, from]) {
      const stopWriting = pair.startWriting(from, 'notes');
      await succeeded(pair.move([`root@${from}`, `root@${to}`]));
      await sleep(1000);
      gaps.push((await stopWriting()).longestGapMs);
    }
    reportValue('Downtime of a move of seven apps', median(gaps), 'ms', TARGET_MS);
    reportValue(`The longest of ${MOVES} such moves`, Math.max(...gaps), 'ms', TARGET_MS);
  } finally {
    await pair.next.stop();
  }
}
