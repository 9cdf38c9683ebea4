import { randomBytes } from 'node:crypto';
import { closeSync, openSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { sleep, succeeded } from '../test/support/shell.js';
import { smallApp } from './apps.js';
import { reportValue } from './measure.js';

const MB = 1024 * 1024;

/** Our Node processes, and the git and tar that they start, with the most memory that each has had. */
function ourProcesses(host) {
  const read = (pid, name) => {
    try {
      return readFileSync(`/proc/${pid}/${name}`, 'utf8');
    } catch {
      return '';
    }
  };
  const below = (pid) =>
    read(pid, `task/${pid}/children`)
      .split(' ')
      .filter(Boolean)
      .flatMap((child) => [child, ...below(child)]);
  return below(host.machine.init)
    .filter((pid) => /\/opt\/paas\/paas\.cjs|^(\S*\/)?(git|tar)\0/.test(read(pid, 'cmdline')))
    .map((pid) => Number(/VmHWM:\s+(\d+)/.exec(read(pid, 'status'))?.[1] ?? 0) / 1024);
}

async function peakDuring(host, work) {
  let peak = 0;
  const sampler = setInterval(() => (peak = Math.max(peak, ...ourProcesses(host))), 10);
  await work();
  await host.quiet();
  clearInterval(sampler);
  if (peak === 0) throw new Error('no process of ours was seen');
  return peak;
}

export async function memory(host) {
  const files = Object.fromEntries(
    Array.from({ length: 200 }, (_, index) => [`assets/${index}`, randomBytes(MB / 2)]),
  );
  const repo = await host.repo('heavy', smallApp({ ...files, 'assets/large': randomBytes(100 * MB) }));
  const deployTwice = () => succeeded(repo.push()).then(() => repo.change({ version: '1' }));
  reportValue(
    'Peak memory of one process, deploying a 200 MB repo',
    await peakDuring(host, deployTwice),
    'MB',
    100,
  );

  await host.paas('run heavy head -c 2G /dev/urandom >"$DATA_ROOT/large"');
  const archive = join(host.folder, 'heavy.tar');
  const withArchive = async (command, flags, stdio) => {
    const fd = openSync(archive, flags);
    await host.paas(command, { stdio: stdio(fd) }).finally(() => closeSync(fd));
  };
  const backUpAndRestore = async () => {
    await withArchive('backup heavy', 'w', (fd) => ['ignore', fd, 'pipe']);
    await withArchive('restore heavy --confirm heavy', 'r', (fd) => [fd, 'pipe', 'pipe']);
  };
  reportValue('The same, backing up and restoring 2 GB', await peakDuring(host, backUpAndRestore), 'MB', 100);
  rmSync(archive);
  await host.paas('destroy heavy --purge --confirm heavy');

  // Between two of the timer's runs.
  await host.quiet();
  await sleep(1000);
  await host.quiet();
  reportValue(
    'Memory of our processes on an idle server',
    ourProcesses(host).reduce((sum, size) => sum + size, 0),
    'MB',
    0,
  );
}
