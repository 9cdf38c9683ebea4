import { existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { isIP } from 'node:net';
import { dirname, join } from 'node:path';
import { ACCOUNT, appUser } from '../../../host/supervisor/systemd/names.ts';
import { PaasError } from '../../../lib/errors.ts';
import { findUser, requireUser, subordinateIds } from '../../../lib/system/accounts.ts';
import { flushDisk } from '../../../lib/system/disk.ts';
import { exec, findExecutable, tryExec } from '../../../lib/system/exec.ts';
import { ensureFolder, listFolder, readIfPresent, remove, writeAtomic } from '../../../lib/system/files.ts';
import type { Reporter } from '../../../lib/text/reporter.ts';
import { majorOf } from '../../../lib/text/version.ts';
import { withSharedSettings } from '../../../nginx/host/config.ts';
import { routedApps } from '../../../nginx/installed.ts';
import { loadTable } from '../../../server/root/firewall/table.ts';
import { checkConfig } from '../../../server/root/nginx.ts';
import { servingConfig } from '../../../server/root/routes.ts';
import { systemdController } from '../../../server/root/systemd/controller.ts';
import { saveForApply } from '../../../server/setup/units.ts';
import { appNamed, listApps } from '../../../state/app.ts';
import { type Host, readStandby, saveHost } from '../../../state/host.ts';
import { stepAsAccount } from '../call.ts';
import type { Apps, Invitation } from '../protocol.ts';
import { leaveStandby, markStandby, publishNginx } from '../standby.ts';
import { closeDoor, openDoor } from './door.ts';
import { beginTrial, endTrial, withTrialLock } from './lease.ts';

/** Far longer than DNS takes. After that, the old server's address may be a stranger's. */
const TRUST_MS = 7 * 86_400_000;

function assertStandby(host: Host): void {
  if (!readStandby(host)) throw new PaasError('this server runs apps, and takes no copy');
}

/** Readies the server for the old one's files. Returns its SSH host keys. */
export async function accept(
  host: Host,
  { user, publicKey, settings, dnsHook }: Invitation,
): Promise<string[]> {
  if (listApps(host).length > 0) assertStandby(host);
  ensureFolder(host.paths.move, 0o700);
  markStandby(host, readStandby(host) ?? {});
  await endTrial(host);
  const { domain, acme, cloudflareIps, appPorts } = settings;
  saveHost({
    ...host,
    domain,
    acme,
    cloudflareIps,
    appPorts,
    ...(domain && { sshTarget: settings.sshTarget }),
  });
  if (acme?.dnsHook && dnsHook && !existsSync(acme.dnsHook)) {
    mkdirSync(dirname(acme.dnsHook), { recursive: true });
    const owner = { uid: 0, gid: requireUser(ACCOUNT).gid };
    writeAtomic(acme.dnsHook, Buffer.from(dnsHook, 'base64'), { mode: 0o750, owner });
  }
  await linkNode(host, settings.path);
  await openDoor(host, user, publicKey);
  const files = listFolder('/etc/ssh').filter((name) => /^ssh_host_.*\.pub$/.test(name));
  return files.flatMap((name) => /^\S+ \S+/.exec(readIfPresent(join('/etc/ssh', name)) ?? '')?.[0] ?? []);
}

/** A release keeps the PATH that it was made with, on which this server may have no Node, or an older one. */
async function linkNode(host: Host, oldPath: string): Promise<void> {
  const found = findExecutable('node', oldPath);
  if (found && majorOf((await tryExec([found, '--version'])).stdout.toString()) === majorOf(process.version))
    return;
  for (const tool of ['node', 'npm', 'npx']) {
    const [own, link] = [findExecutable(tool, host.path), join('/usr/local/bin', tool)];
    if (own && !existsSync(link)) {
      remove(link);
      symlinkSync(own, link);
    }
  }
}

/** rsync gives each file to the user with its owner's name, so the apps' users must be there. */
export async function beforeCopy(host: Host, names: string[], connection: string): Promise<void> {
  assertStandby(host);
  markStandby(host, { ...readStandby(host), isPartial: true });
  const userOf = (name: string): string => appUser(appNamed(host, name));
  // Left from when this server ran the apps. Their ranges of ids come anew with the copy.
  const withRange = subordinateIds('/etc/subuid').map(({ user }) => user);
  for (const name of listFolder(host.paths.homes))
    if (!names.includes(name) || withRange.includes(userOf(name)))
      await systemdController.remove(appNamed(host, name));
  remove(host.paths.idRanges);
  for (const name of names)
    if (!findUser(userOf(name))) await systemdController.addUser(appNamed(host, name));

  const [address = ''] = connection.split(' ');
  if (
    isIP(address) &&
    (host.forwarder?.address !== address || host.forwarder.until < Date.now() + TRUST_MS / 2)
  )
    await saveForApply({ ...host, forwarder: { address, until: Date.now() + TRUST_MS } });
}

/** Does what need not wait until the apps are down. `since` is when the last copy so far began, by the old server's clock. */
export async function afterCopy(host: Host, since: number): Promise<void> {
  assertStandby(host);
  // A write to memory that maps a file need not change its time, so rsync must look into those that were in use.
  const recent = ['-type', 'f', '-newermt', `@${since}`, '-execdir', 'touch', '-h', '-d', '@0', '{}', '+'];
  await exec(['find', host.paths.data, host.paths.homes, ...recent]);
  await checkConfig(withSharedSettings(host), await servingConfig(host, routedApps(host)));
  await publishNginx(host);
  await flushDisk(host.root);
}

/** Starts the apps where no visitor reaches them. Returns their faults. */
export async function tryHere(host: Host, apps: Apps, report: Reporter): Promise<unknown> {
  assertStandby(host);
  if (host.firewall === 'on') await loadTable(host, { evenIfUnchanged: true });
  await beginTrial(host);
  const faults = await stepAsAccount(host, 'try-apps', apps, report);
  if (!existsSync(host.paths.trial)) throw new PaasError('the old server was silent for too long');
  await flushDisk(host.root, '/etc');
  if (Array.isArray(faults) && faults.length === 0)
    markStandby(host, { ...readStandby(host), isPartial: undefined });
  return faults;
}

export const commit = (host: Host): Promise<void> => withTrialLock(host, () => leaveStandby(host));

/** The copy stays, so that another try is quick. */
export async function giveUp(host: Host): Promise<void> {
  await endTrial(host);
  await closeDoor(host);
}
