import { readFileSync, realpathSync, statSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { UNIT_FOLDER } from '../../../host/supervisor/systemd/names.ts';
import { exec, tryExec } from '../../../lib/system/exec.ts';
import { writeAtomic } from '../../../lib/system/files.ts';
import type { Directive } from '../../../nginx/directives.ts';
import {
  openFilesLimit,
  requestsPerApp,
  WANTED_OPEN_FILES,
  wantedWorkerConnections,
} from '../../../nginx/host/capacity.ts';
import { argsOf, hostConfigOf, inside } from '../../../nginx/host/config.ts';
import { masterPid } from '../../../nginx/running.ts';
import type { Host } from '../../../state/host.ts';
import { installDropIn, removeDropIn } from '../drop-ins.ts';

const DROP_IN = join(UNIT_FOLDER, 'nginx.service.d/paas.conf');
const NGINX_DEFAULT_CONNECTIONS = 512;
const NOTE = / # paas raised (\w+) from (\d+|its default) to (\d+)/;

function workerCount(config: Directive[]): number {
  const [count = '1'] = argsOf(config, 'worker_processes');
  return Number(count) || cpus().length || 1;
}

const workerConnections = (config: Directive[]): number =>
  Number(argsOf(inside(config, 'events'), 'worker_connections')[0]) || NGINX_DEFAULT_CONNECTIONS;

/** These can be set only once, so they are raised where they stand. Returns whether nginx must be reloaded. */
export async function raiseNginxLimits(host: Host): Promise<boolean> {
  const config = hostConfigOf(host);
  const wanted = wantedWorkerConnections(workerCount(config));
  const [events, connections, files] = limitDirectives(config);
  const raised = [
    workerConnections(config) < wanted && raise(connections ?? events, 'worker_connections', wanted),
    Number(files?.args[0]) < WANTED_OPEN_FILES && raise(files, 'worker_rlimit_nofile', WANTED_OPEN_FILES),
    await raiseOpenFiles(host),
  ];
  return raised.includes(true);
}

export function restoreNginxLimits(host: Host): void {
  for (const one of limitDirectives(hostConfigOf(host))) editLine(one, restored);
  removeDropIn(DROP_IN);
}

/** By what the running nginx has been given. */
export function measureRequestsPerApp(host: Host): number {
  const config = hostConfigOf(host);
  const { soft, hard } = openFilesLimit(masterPid(host) ?? process.pid);
  const asked = Number(argsOf(config, 'worker_rlimit_nofile')[0]);
  return requestsPerApp(workerCount(config), workerConnections(config), asked <= hard ? asked : soft);
}

function limitDirectives(config: Directive[]): (Directive | undefined)[] {
  const all = [...config, ...inside(config, 'events')];
  return ['events', 'worker_connections', 'worker_rlimit_nofile'].map((name) =>
    all.find((one) => one.name === name),
  );
}

/** The master opens every app's logs, and has no directive for its own limit. */
async function raiseOpenFiles(host: Host): Promise<boolean> {
  const given = await exec(['systemctl', 'show', '--value', '-p', 'LimitNOFILESoft', 'nginx.service']);
  if (Number(given) < WANTED_OPEN_FILES) {
    installDropIn(DROP_IN, `[Service]\nLimitNOFILE=${WANTED_OPEN_FILES}\n`);
    await exec(['systemctl', 'daemon-reload']);
  }
  // A restart would drop requests.
  const master = masterPid(host);
  if (!master) return false;
  const { soft, hard } = openFilesLimit(master);
  const set = async (limits: string): Promise<boolean> =>
    (await tryExec(['prlimit', `--pid=${master}`, `--nofile=${limits}`])).status === 0;
  if (soft >= WANTED_OPEN_FILES) return false;
  // In a container the hard limit may be final.
  return (
    (await set(`${WANTED_OPEN_FILES}:${Math.max(hard, WANTED_OPEN_FILES)}`)) ||
    (soft < hard && set(`${hard}:`))
  );
}

/** `place` is the directive, or the block that lacks it. The note in the line is the only record. */
function raise(place: Directive | undefined, name: string, value: number): boolean {
  return editLine(place, (written) => {
    const line = restored(written);
    const [, before] = setting(name).exec(line) ?? [];
    const changed = before
      ? line.replace(setting(name), (whole) => whole.replace(/\d+/, String(value)))
      : line.replace(/\bevents\s*\{/, `$& ${name} ${value};`);
    if (changed === line) return written;
    return changed.replace(/\r?$/, ` # paas raised ${name} from ${before ?? 'its default'} to ${value}$&`);
  });
}

/** A value that somebody has changed since is theirs. */
function restored(line: string): string {
  const [, name, before = '', ours = ''] = NOTE.exec(line) ?? [];
  if (!name) return line;
  const plain = line.replace(NOTE, '');
  if (before === 'its default') return plain.replace(` ${name} ${ours};`, '');
  return plain.replace(setting(name), (whole, now: string) =>
    now === ours ? whole.replace(now, before) : whole,
  );
}

const setting = (name: string): RegExp => new RegExp(String.raw`\b${name}\s+["']?(\d+)`);

function editLine(directive: Directive | undefined, edit: (line: string) => string): boolean {
  if (!directive?.source) return false;
  const [file, at] = [realpathSync(directive.source.file), directive.source.line - 1];
  // Latin-1 gives every byte back as it was.
  const lines = readFileSync(file, 'latin1').split('\n');
  const edited = edit(lines[at] ?? '');
  if (edited === lines[at]) return false;
  const { mode, uid, gid } = statSync(file);
  writeAtomic(file, Buffer.from(lines.with(at, edited).join('\n'), 'latin1'), {
    mode: mode & 0o7777,
    owner: { uid, gid },
  });
  return true;
}
