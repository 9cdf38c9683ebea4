import { existsSync } from 'node:fs';
import { ask } from '../../apply/ask.ts';
import { PaasError } from '../../errors.ts';
import { gitCommand } from '../../git/repo.ts';
import { FETCH_SUBMODULES } from '../../git/submodules.ts';
import { buildGate, CHECKOUT, workingFolder } from '../../state/paths.ts';
import { exitStatus, start, tryExec } from '../../system/exec.ts';
import type { Change } from '../change.ts';
import { asApp, ensureProvisioned, runJob, WIPE } from '../job.ts';
import type { Source } from './source.ts';

// What a failed build left here must go first.
const UNPACK = `${WIPE}
umask 022
cd "$1" || exit
[ ! -e ${CHECKOUT} ] || wipe ${CHECKOUT}
mkdir -p ${CHECKOUT} "$2" "$3" && exec tar -x -m -C ${CHECKOUT}`;

/** Unpacks the commit as the app's user, into a folder that has never served. */
export async function checkOut({ app, signal }: Change, commit: string, build: number): Promise<void> {
  const gate = buildGate(app.paths, build);
  await ensureProvisioned(app);
  if (!existsSync(gate)) await ask(app, { do: 'add-build', build });

  const archive = start(gitCommand(app.paths.repo, 'archive', commit), {
    stdio: ['ignore', 'pipe', 'ignore'],
    signal,
  });
  const archived = exitStatus(archive).catch(() => 1);
  const unpacking = tryExec(
    asApp(app, ['/bin/sh', '-c', UNPACK, 'paas', gate, app.paths.data, `${app.paths.appLogs}/${app.name}`]),
    {
      cwd: '/',
      stdio: [archive.stdout, 'ignore', 'pipe'],
    },
  );
  archive.stdout?.destroy();
  const { status, stderr } = await unpacking;
  signal.throwIfAborted();
  if (status !== 0 || (await archived) !== 0) {
    throw new PaasError(`cannot check out the commit: ${stderr.split('\n')[0] || 'git archive failed'}`);
  }
}

export async function fetchSubmodules(
  { app, report, signal }: Change,
  source: Source,
  build: number,
): Promise<void> {
  if (source.submodules.length === 0) return;
  report.step('Fetching submodules');
  const argv = [
    '/bin/sh',
    '-c',
    FETCH_SUBMODULES,
    'paas',
    ...source.submodules.flatMap(({ object, path }) => [object, path]),
  ];
  const folder = workingFolder(app.paths, { id: build, appDir: '' });
  const status = await runJob(
    app,
    { argv, folder, environment: { HOME: app.paths.home } },
    report.write,
    signal,
  );
  if (status !== 0) {
    throw new PaasError(
      'a submodule could not be fetched',
      'The server must be able to clone its URL without a password.',
    );
  }
}
