import { hostname } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { PassThrough, type Readable } from 'node:stream';
import * as v from 'valibot';
import { PaasError } from '../../lib/errors.ts';
import { exitStatus, findExecutable, start, tryExec } from '../../lib/system/exec.ts';
import type { App } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { isAppName, Variables } from '../../state/names.ts';
import { readState } from '../../state/store.ts';
import { lineageOf, ownLineages } from './lineage.ts';
import { type Owner, type Snapshot, tagsOf, withOwners } from './ownership.ts';
import { BACKUP_ID, backupFile } from './stored.ts';

const TAG = 'paas';

/** A restic repository, and the variables that its storage needs. */
export const Offsite = v.object({ repository: v.string(), password: v.string(), variables: Variables });

export type Offsite = v.InferOutput<typeof Offsite>;

export const readOffsite = (host: Host): Offsite | undefined => readState(host.paths.offsite, Offsite);

export interface OffsiteCopy extends Snapshot, Owner {
  snapshot: string;
  path: string;
}

const Snapshots = v.nullable(
  v.array(
    v.object({ id: v.string(), hostname: v.string(), paths: v.array(v.string()), tags: v.array(v.string()) }),
  ),
);

/** Secrets travel in the environment, because any user can read a process's arguments. */
function invocation(
  host: Host,
  offsite: Offsite,
  args: string[],
): [string[], { cwd: string; env: Variables }] {
  const restic = findExecutable('restic', host.path);
  if (!restic)
    throw new PaasError('restic is not installed', 'As root on the server, run: apt-get install restic');
  const env = {
    ...host.variables,
    PATH: host.path,
    HOME: host.paths.account,
    // Its packs wait here for the upload, and /tmp may be memory.
    TMPDIR: host.paths.account,
    ...offsite.variables,
    RESTIC_REPOSITORY: offsite.repository,
    RESTIC_PASSWORD: offsite.password,
  };
  return [[restic, ...args], { cwd: '/', env }];
}

/** restic has a status for each since 0.17. An older one exits 1, with words that differ by the storage. */
const CAUSES = {
  'no repository': { status: 10, words: /no such file|(not|n't) exist|not ?found|404/i },
  locked: { status: 11, words: /lock/ },
  'wrong password': { status: 12, words: /wrong password/ },
};

class ResticFailed extends PaasError {
  constructor(
    message: string,
    readonly status: number,
  ) {
    super(message);
  }
}

export function failedBy(error: unknown, cause: keyof typeof CAUSES): boolean {
  if (!(error instanceof ResticFailed)) return false;
  const { status, words } = CAUSES[cause];
  return error.status === status || (error.status === 1 && words.test(error.message));
}

/** A repository's URL may hold a password. */
function failure({ repository }: Offsite, status: number, said: string): PaasError {
  const lines = said
    .split('\n')
    .filter((line) => line.trim() && !/^(Is there a repo|\S+\(\)$|\t)/.test(line));
  const cause = lines
    .filter((line) => line !== repository)
    .slice(-3)
    .join(' ');
  return new ResticFailed(`restic failed: ${cause.replace(/\/\/[^/@\s]+@/g, '//')}`, status);
}

export async function restic(host: Host, offsite: Offsite, ...args: string[]): Promise<string> {
  const { status, stdout, stderr } = await tryExec(...invocation(host, offsite, args));
  if (status !== 0) throw failure(offsite, status, stderr);
  return stdout.toString();
}

/** Those of every server that uses the repository, oldest first. */
export async function offsiteCopies(host: Host, offsite: Offsite): Promise<OffsiteCopy[]> {
  const listed = await restic(host, offsite, 'snapshots', '--json', '--no-lock', '--tag', TAG);
  const snapshots = (v.parse(Snapshots, JSON.parse(listed)) ?? [])
    .map(({ id: snapshot, hostname: server, paths: [path = ''], tags }) => ({
      tags,
      madeAs: basename(dirname(path)),
      id: basename(path, '.tar'),
      server,
      snapshot,
      path,
    }))
    .filter(({ madeAs, id }) => isAppName(madeAs) && BACKUP_ID.test(id))
    .sort((one, other) => one.id.localeCompare(other.id));
  return withOwners(snapshots, ownLineages(host), hostname());
}

/** Sends a stored backup, and then forgets this server's copies beyond `keep`. */
export async function copyOffsite(app: App, offsite: Offsite, id: string, keep: number): Promise<void> {
  const { host } = app;
  // Only locks whose holder is gone.
  await restic(host, offsite, 'unlock');
  const lineage = lineageOf(app);
  await restic(
    host,
    offsite,
    'backup',
    '--quiet',
    '--tag',
    [TAG, ...tagsOf(lineage)].join(),
    backupFile(app, id),
  );
  // Those of an earlier app of this name count too, but no rename makes them ours to forget.
  const ours = (await offsiteCopies(host, offsite)).filter(
    (copy) =>
      copy.app === app.name &&
      copy.server === hostname() &&
      (copy.identity === lineage.identity || copy.madeAs === app.name),
  );
  const spare = ours.slice(0, -keep).map(({ snapshot }) => snapshot);
  if (spare.length === 0) return;
  try {
    await restic(host, offsite, 'forget', '--quiet', '--prune', ...spare);
  } catch (error) {
    // Another server is using the repository. The next backup tidies up.
    if (!failedBy(error, 'locked')) throw error;
  }
}

/** The stream fails with restic's own words if restic does. */
export function openOffsiteCopy(host: Host, offsite: Offsite, { snapshot, path }: OffsiteCopy): Readable {
  const [argv, options] = invocation(host, offsite, ['dump', '--no-lock', snapshot, join('/', path)]);
  const child = start(argv, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
  const archive = new PassThrough().on('close', () => child.kill());
  let said = '';
  child.stderr?.on('data', (chunk: Buffer) => (said += chunk.toString()));
  child.stdout?.pipe(archive, { end: false });
  exitStatus(child, 'close').then(
    (status) => (status === 0 ? archive.end() : archive.destroy(failure(offsite, status, said))),
    (error: Error) => archive.destroy(error),
  );
  return archive.on('error', () => {});
}
