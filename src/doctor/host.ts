import { statfsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { askForHost } from '../apply/ask.ts';
import { assertNginxAnswers } from '../nginx/control.ts';
import { authorizedKeysText, readKeys } from '../ssh/keys.ts';
import type { Host } from '../state/host.ts';
import { readChild } from '../supervisor/embedded/records.ts';
import { supervisorOf } from '../supervisor/index.ts';
import { WAITING_UNITS } from '../supervisor/systemd/names.ts';
import { currentUser } from '../system/accounts.ts';
import { lowWater } from '../system/disk.ts';
import { tryExec } from '../system/exec.ts';
import { readIfPresent } from '../system/files.ts';
import { isAlive } from '../system/processes.ts';
import { formatBytes } from '../text/format.ts';
import { type Check, type Fault, RUN_SETUP } from './finding.ts';

const LOW_SHARE_OF_FILES = 0.02;

/** Of several units, one is enough. */
async function unitFaults(host: Host, units: string[], verb: 'is-active' | 'is-enabled'): Promise<Fault[]> {
  if (host.supervisor !== 'systemd' || (await tryExec(['systemctl', verb, ...units])).status === 0) return [];
  const problem = `${units[0]} ${verb === 'is-active' ? 'is not running' : 'will not start at boot'}`;
  return [{ problem, fix: `As root, run: systemctl enable --now ${units[0]}` }];
}

/** `forbidden` are the mode bits that must not be set. */
export function permissionFaults(path: string, uid: number | undefined, forbidden: number): Fault[] {
  const stats = statSync(path);
  if (stats.uid !== uid)
    return [{ problem: `${path} has the wrong owner`, fix: `As root, run: chown ${uid} '${path}'` }];
  if ((stats.mode & forbidden) === 0) return [];
  return [
    {
      problem: `${path} is open to other users`,
      fix: `As root, run: chmod ${(stats.mode & 0o7777 & ~forbidden).toString(8)} '${path}'`,
    },
  ];
}

export function hostChecks(host: Host): Check[] {
  const { paths } = host;
  const account = currentUser().uid;
  const root = host.supervisor === 'systemd' ? 0 : account;
  const gather = async (...found: Promise<Fault[]>[]): Promise<Fault[]> => (await Promise.all(found)).flat();
  return [
    {
      name: 'sshd',
      async find() {
        const sshd = host.supervisor === 'embedded' ? readChild(host, 'sshd')?.process : undefined;
        const faults = await unitFaults(host, ['ssh.service', 'ssh.socket'], 'is-active');
        if (host.supervisor === 'embedded' && !(sshd && isAlive(sshd)))
          faults.push({ problem: 'sshd is not running', fix: 'Start paas serve again.' });
        if (readIfPresent(paths.authorizedKeys) === authorizedKeysText(host, readKeys(host))) return faults;
        return [
          ...faults,
          {
            problem: 'authorized_keys is not what paas wrote',
            fix: `${RUN_SETUP}, and add keys with keys:add.`,
          },
        ];
      },
    },
    {
      name: 'units',
      async find() {
        if (host.supervisor === 'embedded') await supervisorOf(host).assertApplying(host);
        const atBoot = [...WAITING_UNITS, 'paas-resume.service', 'nginx.service'];
        return gather(
          ...WAITING_UNITS.map((unit) => unitFaults(host, [unit], 'is-active')),
          ...atBoot.map((unit) => unitFaults(host, [unit], 'is-enabled')),
        );
      },
    },
    {
      name: 'nginx',
      async find() {
        await assertNginxAnswers(host);
        await askForHost(host, { do: 'check-nginx' });
        return [];
      },
    },
    {
      name: 'permissions',
      find: () => [
        ...[
          host.root,
          paths.settings,
          paths.hooks,
          paths.plugins,
          paths.nginx,
          paths.homes,
          paths.data,
        ].flatMap((path) => permissionFaults(path, root, 0o022)),
        ...[paths.account, dirname(paths.authorizedKeys), paths.authorizedKeys, paths.spool].flatMap((path) =>
          permissionFaults(path, account, 0o077),
        ),
        ...permissionFaults(paths.apps, account, 0o066),
      ],
    },
    {
      name: 'disk',
      find() {
        const { bavail, bsize, ffree, files } = statfsSync(host.root);
        const fix = 'Free some space: destroy unused apps, or run journalctl --vacuum-size=100M as root.';
        if (files > 0 && ffree / files < LOW_SHARE_OF_FILES)
          return [{ problem: `the disk has room for only ${ffree} more files`, fix }];
        const isLow = bavail * bsize < lowWater(host.root);
        return isLow ? [{ problem: `the disk has only ${formatBytes(bavail * bsize)} free`, fix }] : [];
      },
    },
  ];
}
