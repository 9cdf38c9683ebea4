import { join } from 'node:path';
import { explain, PaasError } from '../../lib/errors.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { ensureFolder, remove, writeAtomic } from '../../lib/system/files.ts';
import { allProcesses, cpuTicks, readProcFile } from '../../lib/system/processes.ts';
import { tcpSockets } from '../../lib/system/sockets.ts';
import { patience, ranOutAfter, waitUntil } from '../../lib/system/wait.ts';
import { masterPid, notRunning } from '../../nginx/running.ts';
import { standaloneNginx } from '../../nginx/standalone.ts';
import type { Host } from '../../state/host.ts';

const RELOAD_TIMEOUT_MS = 20_000;
const RELOAD_SUSPICION_MS = 750;
const CLOSING_MS = 300;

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
 * A reload closes idle connections, and a request that is just being sent on one is lost.
 * So first each answer tells its client to close, until the busy connections have gone.
 */
async function withoutKeepAlive<T>({ paths, nginx }: Host, work: () => Promise<T>): Promise<T> {
  const clients = (): string[] =>
    tcpSockets().flatMap(({ state, localPort, inode }) =>
      state === 'open' && [nginx.httpPort, nginx.httpsPort].includes(localPort) ? inode : [],
    );
  writeAtomic(paths.reloading, '', { mode: 0o644, durable: false });
  try {
    const kept = new Set(clients());
    await waitUntil(() => kept.size === 0 || !clients().some((inode) => kept.has(inode)), {
      timeoutMs: CLOSING_MS,
      pauseMs: 20,
    });
    return await work();
  } finally {
    remove(paths.reloading);
  }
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

  const timeoutMs = patience(RELOAD_TIMEOUT_MS);
  const reload = async (): Promise<boolean> => {
    process.kill(master, 'SIGHUP');
    // With many apps, nginx takes seconds to read its config. Only an idle master has given up.
    const giveUpAt = Date.now() + timeoutMs;
    for (let before; before !== cpuTicks(master) && Date.now() < giveUpAt;) {
      before = cpuTicks(master);
      if (await waitUntil(replaced, { timeoutMs: RELOAD_SUSPICION_MS })) return true;
    }
    return false;
  };
  if (await withoutKeepAlive(host, reload)) return;
  // nginx keeps its old workers when any site's config is broken, ours or not.
  if (host.supervisor === 'systemd') await assertValid([host.nginx.binary]);
  if (await waitUntil(replaced, { timeoutMs })) return;
  throw new PaasError(
    `nginx did not take up the new configuration: ${ranOutAfter(timeoutMs)}`,
    'Its error log says why.',
  );
}
