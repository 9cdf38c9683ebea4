import { statSync } from 'node:fs';
import { dirname } from 'node:path';
import { queuedAlerts } from '../../deploy/alerts/outbox.ts';
import { askForHost } from '../../host/spool/ask.ts';
import { ACCOUNT, JOB_STARTER } from '../../host/supervisor/systemd/names.ts';
import { directoryFor, lastOrder } from '../../host/tls/orders.ts';
import { serverWildcard } from '../../host/tls/store.ts';
import { currentUser } from '../../lib/system/accounts.ts';
import { diskSpace, filesLeftIfFew, lowWater } from '../../lib/system/disk.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { formatBytes } from '../../lib/text/format.ts';
import type { Host } from '../../state/host.ts';
import { webhookNames } from '../../state/webhooks.ts';
import { type Check, type Fault, RUN_SETUP } from './finding.ts';
import { memoryNotes } from './memory.ts';
import { nameFaults, nginxFaults } from './nginx.ts';
import { sshdFaults } from './sshd.ts';
import { ownUnitFaults } from './units.ts';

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

/** Without arguments the starter only prints its usage, and anything more is sudo's. */
async function sudoFaults(): Promise<Fault[]> {
  const { stderr } = await tryExec(['sudo', '-n', '--', JOB_STARTER], { cwd: '/' });
  const [complaint] = stderr.split('\n').filter((line) => !line.startsWith('usage: job '));
  if (complaint === undefined) return [];
  const fix = `${RUN_SETUP}\nIf that does not help, see that sudo reads /etc/sudoers.d/paas, and no later rule covers ${ACCOUNT}. A file with a later name there must not set requiretty either.`;
  return [{ problem: `sudo says: ${complaint}`, fix, isNote: stderr.includes('usage: job ') }];
}

async function firewallFaults(host: Host): Promise<Fault[]> {
  if (host.firewall === 'on') return askForHost(host, { do: 'check-firewall' }).then(() => []);
  const why = host.firewall ? 'nftables could not load' : 'it is not turned on';
  const problem = `${why}, so any app can call any other's port, and one that listens on 0.0.0.0 is open to the network`;
  return [{ problem, fix: `${RUN_SETUP} --firewall`, isNote: true }];
}

function ownCertificateFaults(host: Host): Fault[] {
  return [serverWildcard(host), ...webhookNames(host)].flatMap((name) => {
    const failure = directoryFor(host, name) && lastOrder(host, name)?.failure;
    const fix = `Check ${name.startsWith('*') ? 'the DNS hook' : 'its DNS and port 80'}. It is tried again by itself.`;
    return failure ? { problem: `no certificate could be had for ${name}: ${failure.message}`, fix } : [];
  });
}

function alertFaults(host: Host): Fault[] {
  return queuedAlerts(host).flatMap(({ to, failure }) =>
    failure
      ? {
          problem: `alerts wait for ${to ? `the PAAS_NOTIFY_URL of ${to}` : "the server's URL"}: ${failure.message}`,
          fix: to ? 'Correct it with config:set.' : `${RUN_SETUP} --notify-url URL`,
        }
      : [],
  );
}

export function hostChecks(host: Host): Check[] {
  const { paths } = host;
  const account = currentUser().uid;
  const root = host.supervisor === 'systemd' ? 0 : account;
  return [
    { name: 'sshd', find: () => sshdFaults(host) },
    { name: 'units', find: () => ownUnitFaults(host) },
    { name: 'nginx', find: () => nginxFaults(host) },
    { name: 'names', find: () => nameFaults(host) },
    ...(host.supervisor === 'systemd' ? [{ name: 'sudo', find: sudoFaults }] : []),
    ...(host.supervisor === 'systemd' && host.firewall !== 'off'
      ? [{ name: 'firewall', find: () => firewallFaults(host) }]
      : []),
    ...(host.supervisor === 'systemd' && host.appsMemory !== 'off'
      ? [{ name: 'memory', find: () => memoryNotes(host) }]
      : []),
    ...(host.acme ? [{ name: 'certificates', find: () => ownCertificateFaults(host) }] : []),
    ...(alertFaults(host).length > 0 ? [{ name: 'alerts', find: () => alertFaults(host) }] : []),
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
        const [{ free }, files] = [diskSpace(host.root), filesLeftIfFew(host.root)];
        const fix = 'Free some space: destroy unused apps, or run journalctl --vacuum-size=100M as root.';
        if (files !== undefined) return [{ problem: `the disk has room for only ${files} more files`, fix }];
        const isLow = free < lowWater(host.root);
        return isLow ? [{ problem: `the disk has only ${formatBytes(free)} free`, fix }] : [];
      },
    },
  ];
}
