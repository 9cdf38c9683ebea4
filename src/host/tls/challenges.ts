import { closeSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { PaasError } from '../../lib/errors.ts';
import { exitStatus, start, SYSTEM_PATH } from '../../lib/system/exec.ts';
import { remove, writeAtomic } from '../../lib/system/files.ts';
import { rotateIfLarge } from '../../lib/system/log-tail.ts';
import type { Host } from '../../state/host.ts';

const HOOK_TIMEOUT_MS = 5 * 60_000;

/** A way to show a CA that a name is ours. */
export interface Challenge {
  type: 'http-01' | 'dns-01';
  present(token: string, answer: string): Promise<void>;
  cleanUp(token: string, answer: string): Promise<void>;
}

export const challengeFor = (host: Host, name: string): Challenge =>
  name.startsWith('*.') ? byDns(host, name.slice(2)) : byHttp(host);

function byHttp({ paths }: Host): Challenge {
  const file = (token: string): string => {
    if (!/^[\w-]+$/.test(token)) throw new PaasError('the CA sent a malformed challenge');
    return join(paths.challenges, token);
  };
  return {
    type: 'http-01',
    present: async (token, answer) => writeAtomic(file(token), answer, { mode: 0o644 }),
    cleanUp: async (token) => remove(file(token)),
  };
}

function byDns(host: Host, domain: string): Challenge {
  const record = `_acme-challenge.${domain}.`;
  return {
    type: 'dns-01',
    present: (_token, answer) => runHook(host, ['present', record, answer]),
    cleanUp: (_token, answer) => runHook(host, ['cleanup', record, answer]),
  };
}

/** What it prints may hold the credentials of the DNS provider, so no key gets to see that. */
async function runHook({ acme, paths }: Host, args: string[]): Promise<void> {
  const log = join(paths.acme, 'dns-hook.log');
  rotateIfLarge(log, 1024 * 1024, 1);
  const fd = openSync(log, 'a', 0o600);
  writeSync(fd, `${new Date().toISOString()} ${args.join(' ')}\n`);
  const env = { PATH: SYSTEM_PATH, HOME: paths.account, LANG: 'C.UTF-8' };
  const limited = ['timeout', '--kill-after=5', String(HOOK_TIMEOUT_MS / 1000), acme?.dnsHook ?? '', ...args];
  const status = await exitStatus(start(limited, { cwd: '/', env, stdio: ['ignore', fd, fd] })).finally(() =>
    closeSync(fd),
  );
  if (status === 0) return;
  const outcome = status === 124 ? 'did not end within 5 minutes' : `failed with status ${status}`;
  throw new PaasError(`the DNS hook ${outcome}; its output is in ${log}`);
}
