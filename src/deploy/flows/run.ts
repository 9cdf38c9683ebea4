import { type App, readAppState } from '../../state/app.ts';
import { requireLiveRecord, webType } from '../../state/releases.ts';
import { ensureProvisioned } from '../as-app/app-user.ts';
import { waitForRestoredData } from '../change/unfinished-restore.ts';
import { extras } from '../interfaces/extras.ts';
import { isAsleep } from '../rollout/asleep.ts';
import { runnerOf } from '../runners/runners.ts';

/** piku's `run ls -- -al`. Any later `--`, as in `npm test -- --watch`, belongs to the command. */
const PIKU_SEPARATOR = /^([\w./-]+) +--(?= +-)/;

/**
 * Runs a shell command in the live release with this process's stdio, and returns its status.
 * Unless `verbatim`, its first word may name a Procfile entry.
 */
export async function runInApp(app: App, command: string, verbatim: boolean): Promise<number> {
  await waitForRestoredData(app);
  const { release } = requireLiveRecord(app, readAppState(app));
  await ensureProvisioned(app);
  // The command runs in that container, since a request must not start a second one on its volume.
  const hasVolume = release.services?.some(
    ({ name, isExclusive }) => isExclusive && name === webType(release.build),
  );
  if (hasVolume && isAsleep(app)) await extras().sleep.wake(app);
  const [, first, rest] = /^(\S*)(.*)$/s.exec(command) ?? [];
  const type = verbatim ? undefined : release.build.processes.find(({ name }) => name === first);
  const plain = verbatim ? command : command.replace(PIKU_SEPARATOR, '$1');
  // A service has no command of its own here, to which a `--` could belong.
  const more = release.services ? rest?.replace(/^\s+--(?=\s|$)/, '') : rest;
  return runnerOf(app, release).runAttached(
    type ? { type: type.name, command: type.command + more } : { type: 'run', command: plain },
  );
}
