import { asAccount } from '../../host/supervisor/account.ts';
import { PaasError } from '../../lib/errors.ts';
import { exec } from '../../lib/system/exec.ts';
import type { Reporter } from '../../lib/text/reporter.ts';
import type { Host } from '../../state/host.ts';
import { type Result, runChecks } from '../doctor/finding.ts';
import { hostChecks } from '../doctor/host.ts';

/** Without these no push works. */
const ESSENTIAL = ['sshd', 'nginx', 'sudo'];

/** The paas account's part. */
export function tryServer(host: Host): Promise<Result[]> {
  return runChecks(hostChecks(host).filter(({ name }) => [...ESSENTIAL, 'names'].includes(name)));
}

/** Throws if a push could not work. Returns whether all that it needs could be tried. */
export async function assertServerWorks(host: Host, report: Reporter): Promise<boolean> {
  const results = JSON.parse(await exec(asAccount(host, 'try-server'), { cwd: '/' })) as Result[];
  const essential = results.filter(({ check }) => ESSENTIAL.includes(check));
  const [first, ...more] = essential.flatMap(({ faults }) => faults);
  const lesser = results.flatMap(({ check, faults, notes }) =>
    ESSENTIAL.includes(check) ? notes : first ? [] : faults,
  );
  for (const { problem, fix } of [...lesser, ...more]) report.warn(`${problem}\n${fix}`);
  if (first)
    throw new PaasError(
      `paas is installed, but ${first.problem}`,
      `${first.fix}\nThen run paas setup again.`,
    );
  return essential.every(({ notes }) => notes.length === 0);
}
