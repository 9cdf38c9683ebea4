import { PaasError } from '../lib/errors.ts';
import { readIfPresent } from '../lib/system/files.ts';
import { allProcesses, readProcFile } from '../lib/system/processes.ts';
import { accepts } from '../lib/system/sockets.ts';
import type { Host } from '../state/host.ts';

export function notRunning(host: Host): PaasError {
  const fix =
    host.supervisor === 'systemd' ? 'As root, run: systemctl start nginx' : 'Start paas serve again.';
  return new PaasError('nginx is not running', fix);
}

export const nginxAnswers = (host: Host): Promise<boolean> => accepts('127.0.0.1', host.nginx.httpPort);

export async function assertNginxAnswers(host: Host): Promise<void> {
  if (!(await nginxAnswers(host))) throw notRunning(host);
}

export function masterPid(host: Host): number | undefined {
  const pid = Number(readIfPresent(host.nginx.pidFile));
  return pid && readProcFile(pid, 'cmdline').startsWith('nginx: master') ? pid : undefined;
}

/** Whether workers from before a reload are still finishing requests. */
export function hasOldWorkers(host: Host): boolean {
  const master = masterPid(host);
  return allProcesses().some(
    ({ parent, pid }) => parent === master && readProcFile(pid, 'cmdline').includes('shutting down'),
  );
}
