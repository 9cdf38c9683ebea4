import { PaasError } from '../../lib/errors.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { Reporter } from '../../lib/text/reporter.ts';
import { missToken } from '../../nginx/probe.ts';
import { DEFAULT_NAME } from '../../nginx/routing.ts';
import { assertRootWithSystemd } from '../../server/setup/setup.ts';
import { loadHost, readStandby } from '../../state/host.ts';
import { SERVER_ROOT } from '../../state/paths.ts';
import { closeDoor } from './arriving/door.ts';
import { endMove } from './leaving/unit.ts';
import { MOVE_UNIT } from './protocol.ts';
import { leaveStandby } from './standby.ts';

export async function resumeHere(isConfirmed: boolean): Promise<void> {
  assertRootWithSystemd('move:resume');
  const host = loadHost(SERVER_ROOT);
  const standby = readStandby(host);
  if (!standby) throw new PaasError('this server runs its apps already');
  if (standby.isPartial)
    throw new PaasError(
      'the copy to this server was not finished, so its databases may be damaged',
      'Run the move again. If the other server is lost, run paas uninstall --purge, and restore from backups.',
    );
  if (standby.forwardTo && !(await missToken(host, DEFAULT_NAME, 'http', standby.forwardTo)))
    throw new PaasError(
      `the server at ${standby.forwardTo} still answers, so both would run the apps`,
      'Use paas move, which brings its data back. Or turn that server off first.',
    );
  if (!isConfirmed)
    throw new PaasError(
      'this would run the apps on the files that this server has, and without what the other one has written since',
      'If the other server still works, use paas move. If it is off for good, add: --confirm',
    );
  await tryExec(['systemctl', 'stop', MOVE_UNIT]);
  await endMove(host);
  await closeDoor(host);
  await leaveStandby(host);
  if ((await tryExec(['systemctl', 'start', 'paas-resume.service'])).status !== 0)
    throw new PaasError('the server is in use again, but some apps did not start', 'Run: paas doctor');
  new Reporter().line('The apps have been started here again.');
}
