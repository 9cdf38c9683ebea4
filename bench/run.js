// npm run bench [PART…]: measures each figure beside its baseline, on test hosts, from the packed package.
import { chmodSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { pack } from '../test/support/package.js';
import { run, scratch } from '../test/support/shell.js';
import { cluster } from './cluster.js';
import { containers } from './containers.js';
import { BenchCluster, BenchHost } from './host.js';
import { commands, dependencies, next, push } from './latency.js';
import { printTable, ROUNDS } from './measure.js';
import { memory } from './memory.js';
import { move } from './move.js';
import { scale, wake } from './scale.js';
import { failures, neighbour, throughput } from './traffic.js';

const PARTS = {
  push,
  dependencies,
  next,
  containers,
  cluster,
  commands,
  throughput,
  failures,
  neighbour,
  memory,
  move,
  wake,
  scale,
};
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (process.getuid() !== 0 || chosen.some((name) => !PARTS[name])) {
  console.error(`Run this as root, with no argument or any of: ${Object.keys(PARTS).join(' ')}`);
  process.exit(1);
}

const folder = (process.env.PAAS_TEST_SCRATCH = scratch('paas-bench'));
chmodSync(folder, 0o755);
process.env.PAAS_TEST_TARBALL = await pack(folder);
const hosts = [];

async function startHost(Host = BenchHost, options = undefined) {
  hosts.push(new Host());
  await hosts.at(-1).start(options);
  return hosts.at(-1);
}

async function stopHosts() {
  for (const host of hosts.splice(0)) await host.stop();
}

async function cleanUp() {
  await stopHosts();
  await run(['rm', '-rf', folder]);
}

process.on('SIGINT', () => cleanUp().then(() => process.exit(130)));
try {
  for (const name of chosen)
    await PARTS[name](await startHost(name === 'cluster' ? BenchCluster : BenchHost), startHost).finally(
      stopHosts,
    );
  console.log(
    `\n${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.version}; medians of ${ROUNDS} rounds\n`,
  );
  printTable();
} finally {
  await cleanUp();
}
