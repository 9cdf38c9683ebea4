import { join } from 'node:path';
import { explain, PaasError } from '../errors.ts';
import { masterPid, notRunning } from '../nginx/running.ts';
import { standaloneNginx } from '../nginx/standalone.ts';
import type { Host } from '../state/host.ts';
import { tryExec } from '../system/exec.ts';
import { ensureFolder, writeAtomic } from '../system/files.ts';
import { allProcesses, readProcFile } from '../system/processes.ts';
import { waitUntil } from '../system/wait.ts';

const RELOAD_TIMEOUT_MS = 20_000;
const RELOAD_SUSPICION_MS = 1500;

/** Has nginx check a candidate on its own, while the config in use stays untouched. */
export async function checkConfig(host: Host, config: string): Promise<void> {
  const folder = join(host.runFolder, 'nginx-check');
  const candidate = join(folder, 'candidate.conf');
  ensureFolder(folder, 0o700);
  writeAtomic(candidate, config, { durable: false });
  try {
    await assertValid(standaloneNginx(host, folder, candidate));
  } catch (error) {
    const [, cause, line] =
      /configuration: (.*) in .*candidate\.conf:(\d+)$/.exec(explain(error).message) ?? [];
    if (!cause) throw error;
    const source = /[;{] # (.+, line \d+)$/.exec(config.split('\n')[Number(line) - 1] ?? '')?.[1];
    throw new PaasError(
      `${source ?? 'nginx refused the configuration'}: ${cause}`,
      "Correct the app's nginx directives.",
    );
  }
}

export async function assertValid(nginxCommand: string[]): Promise<void> {
  const { status, stderr } = await tryExec([...nginxCommand, '-t', '-q']);
  if (status === 0) return;
  const cause = /\[(?:emerg|crit)\] (?:\d+#\d+: )?(.*)/.exec(stderr)?.[1] ?? stderr;
  throw new PaasError(
    `nginx refused the configuration: ${cause}`,
    /is duplicate in \S+\/paas\.conf:/.test(cause)
      ? 'As root, run: paas setup'
      : 'Correct that file; nginx -t, as root, checks it.',
  );
}

/**
 * Returns once only the new config takes connections. A request would not prove that: for a
 * moment, old and new workers both accept.
 */
export async function reloadNginx(host: Host): Promise<void> {
  const master = masterPid(host);
  if (!master) throw notRunning(host);
  const isAccepting = (pid: number): boolean =>
    /^nginx: worker process *\0/.test(readProcFile(pid, 'cmdline'));
  const oldWorkers = allProcesses().filter(({ parent, pid }) => parent === master && isAccepting(pid));
  const replaced = (): boolean => !oldWorkers.some(({ pid }) => isAccepting(pid));

  process.kill(master, 'SIGHUP');
  if (await waitUntil(replaced, { timeoutMs: RELOAD_SUSPICION_MS })) return;
  // nginx keeps its old workers when any site's config is broken, ours or not.
  if (host.supervisor === 'systemd') await assertValid([host.nginx.binary]);
  if (await waitUntil(replaced, { timeoutMs: RELOAD_TIMEOUT_MS })) return;
  throw new PaasError('nginx did not take up the new configuration', 'Its error log says why.');
}
