import { existsSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import { readKeyFiles } from '../../host/ssh/public-key.ts';
import { asAccount } from '../../host/supervisor/account.ts';
import {
  ACCOUNT,
  INSTALL_FOLDER,
  PAUSED_FILE,
  RUN_FOLDER,
  WAITING_UNITS,
} from '../../host/supervisor/systemd/names.ts';
import { PaasError } from '../../lib/errors.ts';
import { isRoot } from '../../lib/system/accounts.ts';
import { flushDisk } from '../../lib/system/disk.ts';
import { exec, SYSTEM_PATH, tryExec } from '../../lib/system/exec.ts';
import { remove, writeAtomic } from '../../lib/system/files.ts';
import { Reporter } from '../../lib/text/reporter.ts';
import { VERSION } from '../../lib/text/version.ts';
import { assertNoIntruder, findIntruders } from '../../nginx/host/intruders.ts';
import { DEFAULT_APP_PORTS, findHost, type Host, readStandby, saveHost, toHost } from '../../state/host.ts';
import { SERVER_ROOT } from '../../state/paths.ts';
import { allowSudoToApps, createAccount } from './account.ts';
import { admitMariadb, allowNamespaces } from './distribution/apparmor.ts';
import { keepPostgresInstalled } from './distribution/apt.ts';
import { setUpFirewall, wantedFirewall } from './firewall.ts';
import { createFolders } from './folders.ts';
import { tellCap, wantedAppsMemory } from './memory.ts';
import { assertNginxValid, connectNginx, inspectNginx } from './nginx/connect.ts';
import { restartNginxAfterCrashes } from './nginx/restart.ts';
import { assertRecentNode, provideNode } from './node.ts';
import { assertAccountRunsHook, type HostOptions, outsideServices, type SetupStep } from './options.ts';
import { installMissingPackages } from './packages.ts';
import { installCommand, installProgram } from './program.ts';
import { connectSshd } from './sshd.ts';
import { assertServerWorks } from './trial.ts';
import { installUnits } from './units.ts';

export function assertRootWithSystemd(verb: string): void {
  if (!isRoot())
    throw new PaasError(
      `paas ${verb} needs root`,
      `Run it with sudo.${verb === 'setup' ? ' To set up another machine, name it: paas setup root@HOST.' : ''} For a server without root, see paas serve.`,
    );
  if (!existsSync('/run/systemd/system'))
    throw new PaasError(`paas ${verb} needs systemd`, 'Without it, use paas serve.');
  // `su` leaves the sbin folders out.
  process.env.PATH = SYSTEM_PATH;
}

export function assertNotLeaving({ paths }: Host): void {
  if (existsSync(paths.leaving))
    throw new PaasError('the apps are being moved from this server', 'Try again after that.');
}

interface Outcome {
  /** Whether all that a push needs could be tried. */
  isReady: boolean;
  name: string;
  sshPort: number;
}

/** Every step can be repeated, so running it again is also the upgrade. */
export async function setUp(options: HostOptions, steps: SetupStep[]): Promise<Outcome> {
  const { firewall, containers } = options;
  assertRootWithSystemd('setup');
  assertRecentNode();
  const report = new Reporter();
  const earlier = findHost(SERVER_ROOT);
  if (earlier) assertNotLeaving(earlier);
  if (options.keyFiles.length === 0 && !(earlier && existsSync(earlier.paths.keys))) {
    throw new PaasError('nobody could log in without a key', 'Add --key FILE with your SSH public key.');
  }
  const services = outsideServices(options, earlier);
  const appsMemory = wantedAppsMemory(options.appsMemory, earlier, report);
  const works = steps.map((step) => step(options, earlier, report));
  assertNoIntruder(findIntruders([80, 443]));
  await installMissingPackages(report, [
    'git',
    'sshd',
    'ssh',
    'nginx',
    'sudo',
    ...works.flatMap(({ programs = [] }) => programs),
  ]);
  for (const work of works) await work.install?.();
  const keys = await readKeyFiles(options.keyFiles);
  await assertNginxValid(earlier);
  const nginx = await inspectNginx(SERVER_ROOT);

  report.step('Installing paas');
  const script = await installProgram();
  const { node, path } = await provideNode();
  const domain = options.domain ?? earlier?.domain ?? null;
  const host = toHost(SERVER_ROOT, {
    ...services,
    version: VERSION,
    supervisor: 'systemd',
    domain,
    firewall: wantedFirewall(firewall, earlier),
    containers: containers ?? earlier?.containers,
    appsMemory,
    forwarder: earlier?.forwarder,
    cluster: earlier?.cluster,
    runFolder: RUN_FOLDER,
    command: [node, script],
    path,
    appPorts: earlier?.appPorts ?? DEFAULT_APP_PORTS,
    sshTarget: `${ACCOUNT}@${domain ?? hostname()}`,
    nginx: { ...nginx, requestsPerApp: earlier?.nginx.requestsPerApp },
  });
  const account = await createAccount(host);
  if (options.acmeDnsHook) await assertAccountRunsHook(host);
  createFolders(host, account);
  host.firewall = await setUpFirewall(host, account, report);
  saveHost(host);
  installCommand(host);
  await allowSudoToApps(host);
  await allowNamespaces(report);
  await admitMariadb(true);
  keepPostgresInstalled();
  await installUnits(host);
  tellCap(host, report);

  report.step('Connecting nginx and sshd');
  // `apply` must not write nginx's config at the same time, nor carry on with the old settings.
  writeAtomic(PAUSED_FILE, String(process.pid), { mode: 0o644, durable: false });
  await exec([
    'systemctl',
    'stop',
    'paas-nginx.path',
    'paas-nginx.service',
    'paas-apply.path',
    'paas-apply.service',
  ]);
  await connectNginx(host).finally(() => exec(['systemctl', 'restart', ...WAITING_UNITS]));
  remove(PAUSED_FILE);
  await restartNginxAfterCrashes();
  const sshPort = await connectSshd(host);

  if (readStandby(host)) {
    await flushDisk('/etc', INSTALL_FOLDER, host.root);
    report.info('This server is on standby after a move, and runs no apps.');
    return { isReady: false, name: domain ?? hostname(), sshPort };
  }

  const input = keys.map(({ publicKey, comment }) => `${publicKey} ${comment}\n`).join('');
  if (input) report.info((await exec(asAccount(host, 'setup:ssh'), { input, cwd: '/' })).trim());
  const resumed = await tryExec(asAccount(host, 'resume'), { cwd: '/' });
  if (resumed.status !== 0) report.warn(resumed.stderr);
  if (earlier && earlier.domain !== domain)
    report.info('An app with no name of its own gets its new PAAS_URL at its next restart or deploy.');
  // Add-ons that were running have just been given this version's drop-ins.
  if (earlier) await exec(['systemctl', 'daemon-reload']);
  for (const work of works) await work.connect?.(host, account);
  // systemctl, useradd and apt-get leave some of their work in memory.
  await flushDisk('/etc', INSTALL_FOLDER, host.root);

  report.step('Trying a login and a request');
  return { isReady: await assertServerWorks(host, report), name: domain ?? hostname(), sshPort };
}

/** The last line is the command, so that scripts can take it. */
export function tellRemote(
  report: Reporter,
  isReady: boolean,
  name: string,
  port: number | string = 22,
): void {
  const target = `${ACCOUNT}@${isIPv6(name) ? `[${name}]` : name}`;
  const state = isReady ? 'ready' : 'installed';
  report.step(`paas is ${state}. In your app's repo, add this remote, then git push paas main:`);
  report.line(`git remote add paas ${Number(port) === 22 ? `${target}:APP` : `ssh://${target}:${port}/APP`}`);
}
