import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { PaasError } from '../../../lib/errors.ts';
import { exitStatus, start } from '../../../lib/system/exec.ts';
import { listFolder, writeAtomic } from '../../../lib/system/files.ts';
import { sleep } from '../../../lib/system/wait.ts';
import { formatBytes } from '../../../lib/text/format.ts';
import type { Reporter } from '../../../lib/text/reporter.ts';
import { listApps } from '../../../state/app.ts';
import type { Host } from '../../../state/host.ts';
import { NEW_SERVER, sshCommand, stepOnNew } from './channel.ts';
import type { Leaving } from './record.ts';

/** What each server has of its own. rsync neither copies nor deletes it. */
const OWN = `host.json standby.json move hooks bin lost+found firewall/table.nft* toolchains/.scratch
  nginx/paas.conf nginx/unfinished nginx/cache logs/*/uids.json`.split(/\s+/);
const FLAGS =
  '-aHAXS --delete --compress --modify-window=-1 --timeout=300 --info=progress2 --no-human-readable'.split(
    ' ',
  );
/** rsync's statuses for files that changed, or went, while it read them. */
const CHANGED = 23;
const VANISHED = 24;
const TOLERATED = { first: [CHANGED, VANISHED], again: [VANISHED], last: [] as number[] };
const PROGRESS_MS = 5000;
const MAX_SAID = 10_000;
const IS_FULL = /No space left|Disk quota exceeded/;

function filterRules(apps: string[], rebuilds: boolean, isLast: boolean): string[] {
  // Hidden files are not copied, and the other side's are deleted.
  const inArchives = [
    'homes/*/builds',
    'homes/*/dependencies',
    'homes/*/containers',
    'apps/*/releases/*',
    'apps/*/slots',
    'toolchains/*',
    'account/toolchains',
    ...apps.map((name) => `data/${name}`),
  ];
  return [
    ...OWN.map((path) => `- /${path}`),
    // Its nginx may name them until it gets the next config.
    ...(isLast ? [] : ['P /nginx/certificates/**']),
    ...(rebuilds ? inArchives.map((path) => `H /${path}`) : []),
  ];
}

/** Makes the new server's state folder like ours. */
export async function copyFiles(
  host: Host,
  { rebuilds }: Leaving,
  pass: keyof typeof TOLERATED,
  report: Reporter,
): Promise<void> {
  await stepOnNew(host, 'before-copy', listFolder(host.paths.homes), report);
  const rules = join(host.paths.move, 'rules');
  const apps = listApps(host).map(({ name }) => name);
  writeAtomic(rules, filterRules(apps, rebuilds, pass === 'last').join('\n'), { durable: false });
  const how = [`--filter=merge ${rules}`, `--rsh=${sshCommand(host).join(' ')}`];
  const rsync = start(['rsync', ...FLAGS, ...how, `${host.root}/`, `${NEW_SERVER}:${host.root}/`], {
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let shownAt = Date.now();
  rsync.stdout?.on('data', (chunk: Buffer) => {
    const bytes = /(\d+) +\d+%[^\r]*\r?$/.exec(chunk.toString())?.[1];
    if (!bytes || Date.now() - shownAt < PROGRESS_MS) return;
    shownAt = Date.now();
    report.info(`Copied ${formatBytes(Number(bytes))}`);
  });
  let said = '';
  rsync.stderr?.on('data', (chunk: Buffer) => {
    said = (said + chunk.toString()).slice(-MAX_SAID);
    // It may wait for ever for the other side, which has given up.
    if (IS_FULL.test(said)) rsync.kill('SIGKILL');
  });
  const status = await exitStatus(rsync);
  // Its last words may come after its exit, and the shared connection may hold the pipe open.
  await Promise.race([finished(rsync.stderr as Readable), sleep(1000, undefined, { ref: false })]);
  if (IS_FULL.test(said)) throw new PaasError("the new server's disk is full");
  if (status === 0 || TOLERATED[pass].includes(status)) return;
  throw new PaasError(`the copy failed: ${said.trim().split('\n').slice(0, 5).join('\n')}`);
}
