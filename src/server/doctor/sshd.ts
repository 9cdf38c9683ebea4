import { existsSync, readFileSync } from 'node:fs';
import { inquire } from '../../host/spool/ask.ts';
import { authorizedKeysText, readKeys } from '../../host/ssh/keys.ts';
import { readsOurKeys, SSHD_CONFIG, SshdSettings } from '../../host/ssh/sshd-settings.ts';
import { tryLogin, writtenKeys } from '../../host/ssh/trial.ts';
import { ACCOUNT } from '../../host/supervisor/systemd/names.ts';
import { exec, tryExec } from '../../lib/system/exec.ts';
import { sleep } from '../../lib/system/wait.ts';
import type { Host } from '../../state/host.ts';
import { type Fault, RUN_SETUP } from './finding.ts';
import { unitFaults } from './units.ts';

const KEY_TYPES = ['ed25519', 'ecdsa', 'rsa'];
/** These too can let only some addresses in. */
const ADDRESS_LISTS = ['/etc/hosts.deny', '/etc/security/access.conf'];
const RESTART = 'then as root run: systemctl restart ssh';

export async function sshdFaults(host: Host): Promise<Fault[]> {
  const stopped = await unitFaults(host, ['ssh.service', 'ssh.socket'], 'is-active');
  const faults = stopped.length > 0 ? stopped : await loginFaults(host);
  if (writtenKeys(host) === authorizedKeysText(host, readKeys(host))) return faults;
  return [
    ...faults,
    { problem: 'authorized_keys is not what paas wrote', fix: `${RUN_SETUP}, and add keys with keys:add.` },
  ];
}

async function loginFaults(host: Host): Promise<Fault[]> {
  if (host.supervisor === 'embedded') {
    const failure = await tryLogin(host, {
      address: '127.0.0.1',
      port: Number(host.sshTarget.split(' ')[1]),
    });
    return failure ? [{ problem: `a login fails: ${failure}`, fix: 'Start paas serve again.' }] : [];
  }
  const sshd = await inquire(host, 'describe-sshd', SshdSettings);
  const [endpoint = { address: '127.0.0.1', port: 22 }] = sshd.endpoints.toSorted(
    (one, other) => Number(one.address.includes(':')) - Number(other.address.includes(':')),
  );
  const began = Math.floor(Date.now() / 1000);
  const [accepted = ''] = sshd.settings.pubkeyacceptedalgorithms?.words ?? [];
  const failure = await tryLogin(
    host,
    endpoint,
    KEY_TYPES.find((type) => accepted.includes(type)),
  );
  if (sshd.complaint)
    return [
      {
        problem: `sshd would not start again: ${sshd.complaint}`,
        fix: 'Correct that; sshd -t, as root, checks it.',
      },
    ];
  if (!failure) return [];
  if (existsSync('/run/nologin'))
    return [
      {
        problem: 'no login could be tried while the server boots',
        fix: 'Run paas doctor later.',
        isNote: true,
      },
    ];
  const cause = (await blameList(sshd)) ?? blameSetting(host, sshd) ?? (await blameByLog(failure, began));
  const problem = `a login as ${ACCOUNT} on port ${endpoint.port} fails: ${cause.problem}`;
  if (!sshd.dependsOnAddress || cause.isNote) return [{ ...cause, problem }];
  return [
    {
      problem,
      fix: `If a Match block lets your own address in, all is well. Otherwise: ${cause.fix}`,
      isNote: true,
    },
  ];
}

const matches = (pattern: string, name: string): boolean =>
  new RegExp(
    `^${pattern
      .replace(/[^\w*?]/g, '\\$&')
      .replaceAll('*', '.*')
      .replaceAll('?', '.')}$`,
  ).test(name);

/** Who may log in is for the admin to decide, so these are named and never changed. */
async function blameList({ settings }: SshdSettings): Promise<Fault | undefined> {
  const groups = (await exec(['id', '-nG', ACCOUNT])).trim().split(' ');
  for (const [kind, names] of Object.entries({ Users: [ACCOUNT], Groups: groups })) {
    const [allow, deny] = ['allow', 'deny'].map((verb) => settings[verb + kind.toLowerCase()]);
    const naming = (list: typeof allow): string[] =>
      list?.words.filter((word) => names.some((name) => matches(word.split('@')[0] ?? '', name))) ?? [];
    const [denied] = naming(deny).filter((word) => !word.includes('@'));
    if (denied)
      return {
        problem: `Deny${kind} has ${denied} (${deny?.place})`,
        fix: `Take ${ACCOUNT} out of it, ${RESTART}`,
      };
    if (allow?.words.length && naming(allow).length === 0)
      return {
        problem: `Allow${kind} leaves it out (${allow.place})`,
        fix: `Add ${ACCOUNT} to that line, ${RESTART}`,
      };
    if (allow?.words.length && naming(allow).every((word) => word.includes('@'))) {
      const problem = `Allow${kind} has only ${naming(allow).join(' ')}, which may not cover the server itself`;
      return { problem, fix: `Try it from there: ssh ${ACCOUNT}@SERVER help`, isNote: true };
    }
  }
  return undefined;
}

function blameSetting(host: Host, sshd: SshdSettings): Fault | undefined {
  const needed = {
    PubkeyAuthentication: 'yes',
    AuthenticationMethods: 'publickey',
    ForceCommand: 'none',
    ChrootDirectory: 'none',
    AuthorizedKeysFile: host.paths.authorizedKeys,
  };
  const wrong = Object.entries(needed).flatMap(([keyword, value]) => {
    const { words = [], place } = sshd.settings[keyword.toLowerCase()] ?? {};
    const isRight =
      keyword === 'AuthorizedKeysFile'
        ? readsOurKeys(sshd, value)
        : words.length === 0 || words.includes(value) || words[0] === 'any';
    return isRight
      ? []
      : { found: `${keyword} is ${words.join(' ')} (${place})`, line: `  ${keyword} ${value}` };
  });
  if (wrong.length === 0) return undefined;
  const lines = [
    `Add this at the end of ${SSHD_CONFIG}, ${RESTART}`,
    `Match User ${ACCOUNT}`,
    ...wrong.map(({ line }) => line),
  ];
  return { problem: wrong.map(({ found }) => found).join('; '), fix: lines.join('\n') };
}

/** sshd tells the client nothing, but its log says why. */
async function blameByLog(failure: string, since: number): Promise<Fault> {
  await sleep(300);
  const { stdout } = await tryExec([
    'journalctl',
    '-q',
    '-o',
    'cat',
    `--since=@${since}`,
    '-t',
    'sshd',
    '-t',
    'sshd-session',
  ]);
  const said = stdout
    .toString()
    .split('\n')
    .findLast(
      (line) => /paas/.test(line) && /refused|denied|not allowed|expired|locked|not in Pubkey/i.test(line),
    );
  const problem = said ? `sshd says: ${said}` : failure;
  const list = ADDRESS_LISTS.find(hasRules);
  if (list)
    return {
      problem,
      fix: `${list} may keep the server itself out. Try from elsewhere: ssh ${ACCOUNT}@SERVER help`,
      isNote: true,
    };
  return {
    problem,
    fix: `Correct that; journalctl -u ssh, as root, may tell more. A change to ${SSHD_CONFIG} needs: systemctl restart ssh`,
  };
}

function hasRules(file: string): boolean {
  try {
    return /^\s*[^#\s]/m.test(readFileSync(file, 'utf8'));
  } catch {
    return false;
  }
}
