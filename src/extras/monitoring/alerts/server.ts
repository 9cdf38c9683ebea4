import { existsSync } from 'node:fs';
import { reportState } from '../../../deploy/alerts/firing.ts';
import { PAUSED_FILE, SOCKET_UNITS, WAITING_UNITS } from '../../../host/supervisor/systemd/names.ts';
import { tryExec } from '../../../lib/system/exec.ts';
import { waitUntil } from '../../../lib/system/wait.ts';
import { nginxAnswers } from '../../../nginx/running.ts';
import { serverMisses } from '../../../server/doctor/nginx.ts';
import type { App } from '../../../state/app.ts';
import { type Host, typed } from '../../../state/host.ts';

// paas only tells of these. Somebody may have stopped them on purpose, and every app depends on them.

/** Long enough for a restart. */
const PATIENCE = { timeoutMs: 3000, pauseMs: 500 };

export async function watchNginx(host: Host, apps: App[]): Promise<void> {
  const isReached = async (): Promise<boolean> =>
    (await nginxAnswers(host)) && (await serverMisses(host, ['http'])).every(({ isNote }) => isNote);
  const ok = await waitUntil(isReached, PATIENCE);
  const fault = ok || (await nginxAnswers(host)) ? 'does not pass requests to paas' : 'is not running';
  const text = ok ? 'nginx serves the apps again.' : `nginx ${fault}. See: ${typed(host, 'doctor')}`;
  reportState(host, { event: 'nginx', ok, text }, apps);
}

export async function watchUnits(host: Host, apps: App[]): Promise<void> {
  // `setup` stops some for a moment.
  if (host.supervisor !== 'systemd' || existsSync(PAUSED_FILE)) return;
  const units = [...WAITING_UNITS, ...SOCKET_UNITS].filter((unit) => !unit.endsWith('.timer'));
  const states = (await tryExec(['systemctl', 'is-active', ...units])).stdout.toString().split('\n');
  for (const [index, part] of units.entries()) {
    const ok = !['inactive', 'failed'].includes(states[index] ?? '');
    const text = ok ? `${part} is running again.` : `${part} is not running. See: ${typed(host, 'doctor')}`;
    reportState(host, { event: 'unit', part, ok, text }, apps);
  }
}
