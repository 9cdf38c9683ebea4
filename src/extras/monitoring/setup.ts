import { serverUrl } from '../../deploy/alerts/targets.ts';
import { serverName } from '../../deploy/alerts/firing.ts';
import { asAccount } from '../../host/supervisor/account.ts';
import { ExitStatus, explain } from '../../lib/errors.ts';
import { runAttached } from '../../lib/system/exec.ts';
import { removeForGood } from '../../lib/system/files.ts';
import { Reporter } from '../../lib/text/reporter.ts';
import type { SetupStep } from '../../server/setup/options.ts';
import type { Host } from '../../state/host.ts';
import { writeState } from '../../state/store.ts';
import { postAlert } from './alerts/post.ts';

/** The paas account does the work, since it is the one that must get through later. */
export const setUpAlerts: SetupStep = ({ notifyUrl: input }) => ({
  async connect(host) {
    if (input && (await runAttached(asAccount(host, 'save-notify-url'), { cwd: '/', input })) !== 0)
      throw new ExitStatus(1);
  },
});

/** A receiver that is down for the moment is no reason to refuse it. */
export async function saveNotifyUrl(host: Host, url: string): Promise<void> {
  if (url === 'off') return removeForGood(host.paths.notify);
  if (url === serverUrl(host)) return;
  writeState(host.paths.notify, { url });
  const text = `${serverName(host)}: its alerts come here from now on.`;
  await postAlert(url, { event: 'test', app: null, ok: true, text }, new Date().toISOString()).catch(
    (error: unknown) =>
      new Reporter().warn(`--notify-url is saved, but took no test message: ${explain(error).message}`),
  );
}
