import { isIPv4 } from 'node:net';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import * as v from 'valibot';
import { dnsWarnings, serverAddresses } from '../../../client/admin/dns.ts';
import { assertNotNewer, installOn } from '../../../client/admin/install.ts';
import { AdminLogin, parseDestination } from '../../../client/admin/login.ts';
import { lookAt, readFacts, type Server } from '../../../client/admin/look.ts';
import { ExitStatus, explain, PaasError } from '../../../lib/errors.ts';
import { exitStatus } from '../../../lib/system/exec.ts';
import { listed } from '../../../lib/text/format.ts';
import { Reporter } from '../../../lib/text/reporter.ts';
import { plainLine } from '../../../lib/text/terminal.ts';
import { majorOf, VERSION } from '../../../lib/text/version.ts';
import { APT_GET } from '../../../server/setup/packages.ts';
import type { HostSettings } from '../../../state/host.ts';
import { SERVER_ROOT } from '../../../state/paths.ts';
import { finishStep } from '../call.ts';
import { type Invitation, MOVE_UNIT, type Order } from '../protocol.ts';
import factsScript from './facts.sh?raw';
import { assertMovable, type Described, linkTargets, type MovePlan, planMove } from './plan.ts';

interface MoveOptions {
  address: string | undefined;
  rebuild: boolean;
  dryRun: boolean;
}

type Side = Server & Described;

const report = new Reporter();

async function describe(login: AdminLogin, name: string, isNew: boolean): Promise<Side> {
  const server = await lookAt(login);
  assertNotNewer(server);
  const said = readFacts(await login.run(factsScript, SERVER_ROOT, isNew ? 'new' : ''));
  const facts = Object.fromEntries(
    Object.entries(said).map(([key, text]) => [key, text.split(' ').filter(Boolean)]),
  );
  return { ...server, name, facts };
}

function settingsOf({ settings, login }: Server): HostSettings {
  if (!settings) throw new PaasError(`paas is not set up at ${login.name}`);
  return settings;
}

const stepOn = (server: Server, name: string, input?: unknown): Promise<unknown> =>
  finishStep(
    server.login.start('exec "$@"', [...settingsOf(server).command, 'move-step', name], 'pipe'),
    input,
    report,
  );

async function installPackages({ login }: Server, packages: string[]): Promise<void> {
  if (packages.length === 0) return;
  report.step(`Installing ${listed(packages, 10)} at ${login.name}`);
  const install = [...APT_GET, 'install', '-y', '--no-remove', '--no-install-recommends', ...packages];
  const apt = login.start('apt-get -qq update; "$@"', install, 'inherit');
  apt.stdin?.end();
  if ((await exitStatus(apt)) !== 0)
    throw new PaasError(
      `apt-get could not install those at ${login.name}`,
      'Install them there, then run this again.',
    );
}

function announceRebuild(differences: string[]): void {
  const why = differences.length > 0 ? `The servers differ (${differences.join('; ')}), so the` : 'The';
  report.step(`${why} move goes by backup and restore`);
  report.info('The apps are down until all have been built again. Their earlier releases stay behind.');
}

/** Gives both servers this version of paas, and the new one what the apps need. Returns them as they then are. */
async function prepare(old: Side, next: Side, { packages, zone }: MovePlan): Promise<[Server, Server]> {
  const { version, containers, firewall, toolchains } = settingsOf(old);
  if (version !== VERSION) await installOn(old, {}, report);
  await installPackages(
    old,
    old.facts.installed?.some((entry) => entry.startsWith('rsync:')) ? [] : ['rsync'],
  );
  await installPackages(next, packages);
  if (zone) await next.login.run('timedatectl set-timezone "$1"', zone);
  const options = {
    keyFiles: [],
    containers,
    firewall: firewall === 'on' || firewall === 'unavailable',
    ...(toolchains && {
      toolchains: true,
      condaChannel: toolchains.channel,
      micromambaUrl: toolchains.micromambaUrl,
    }),
  };
  await installOn(next, options, report, old.node && majorOf(old.node.version));
  return Promise.all([lookAt(old.login), lookAt(next.login)]);
}

async function order(
  old: Server,
  next: Server,
  wanted: Pick<Order, 'from' | 'to' | 'address' | 'rebuilds'>,
): Promise<void> {
  const settings = settingsOf(old);
  const hook = settings.acme?.dnsHook;
  const invitation: Invitation = {
    user: next.user,
    publicKey: v.parse(v.string(), await stepOn(old, 'key')),
    settings,
    dnsHook: hook && readFacts(await old.login.run('echo; echo "paas:hook=$(base64 -w 0 "$1")"', hook)).hook,
  };
  const hostKeys = v.parse(v.array(v.string()), await stepOn(next, 'accept', invitation));
  const [port = '22'] = await next.login.settings('port');
  await stepOn(old, 'begin', { ...wanted, port, user: next.user, hostKeys } satisfies Order);
}

async function follow(old: Server, next: Server): Promise<void> {
  report.info(
    `The move goes on if you leave. To call it off: ssh ${old.login.name} systemctl restart ${MOVE_UNIT}`,
  );
  const succeeded = await stepOn(old, 'follow').catch((error: unknown) => {
    throw new PaasError(
      `the connection to ${old.login.name} was lost: ${explain(error).message}`,
      'The old server finishes the move or undoes it, also after a boot. To see which, run this again.',
    );
  });
  if (!succeeded) throw new ExitStatus(1);
  const [addresses, { domain }] = [await serverAddresses(next), settingsOf(old)];
  if (!domain || (await dnsWarnings(domain, addresses)).length > 0)
    report.step(
      `Now point ${domain ? `${domain}, *.${domain} and ` : ''}the apps' own names at ${addresses[0]}`,
    );
  report.info(
    'Until then, pushes must go to that address. The old server can go once it gets no more requests.',
  );
  if (domain)
    report.info(
      `ssh will see another host key under the name. To forget the old one: ssh-keygen -R ${domain}`,
    );
}

/** An app would find its link leading nowhere, and might not fail. */
async function assertTargetsAreThere(old: Side, next: Side): Promise<void> {
  const targets = linkTargets(old);
  const script = 'echo; for path; do [ -e "$path" ] && printf 1 || printf 0; done';
  const found = targets.length > 0 ? (await next.login.run(script, ...targets)).slice(-targets.length) : '';
  const missing = targets.filter((_, index) => found[index] !== '1').map(plainLine);
  if (missing.length > 0)
    throw new PaasError(
      `links among the apps' files lead to ${listed(missing)}, which a move does not copy, and ${next.name} lacks`,
      'Put a bind mount in the place of each link. Or copy those files yourself, to the same paths.',
    );
}

/** Returns the servers once the old one is moving, or nothing if there is no move to follow. */
async function begin(old: Side, next: Side, { address, rebuild, dryRun }: MoveOptions): Promise<Server[]> {
  if (old.facts.leaving) {
    report.step(`A move from ${old.name} is under way`);
    return dryRun ? [] : [old, next];
  }
  const addresses = await serverAddresses(next);
  const forwardsThere = old.standby?.forwardTo && [address, ...addresses].includes(old.standby.forwardTo);
  if (forwardsThere && next.settings && !next.standby) {
    report.line(`The apps have moved to ${next.name} already. To check them, run doctor there.`);
    return [];
  }
  assertMovable(old, next);
  await assertTargetsAreThere(old, next);
  const plan = planMove(old, next);
  const { differences, packages, leftBehind, zone } = plan;
  report.step(`To move: ${listed(old.facts.apps?.sort() ?? [], 10) || 'no apps'}`);
  const rebuilds = rebuild || differences.length > 0;
  if (rebuilds) announceRebuild(differences);
  else report.info('The servers are alike, so the files are copied as they are.');
  if (zone) report.info(`${next.name} gets the time zone ${zone}, so that schedules keep their hours.`);
  if (leftBehind.length > 0)
    report.warn(`these stay behind, so bring what an app needs: ${leftBehind.join('; ')}`);
  if (dryRun) {
    if (packages.length > 0) report.info(`${next.name} would get the packages ${packages.join(', ')}.`);
    return [];
  }

  const [from, to] = await prepare(old, next, plan);
  // The new server may have got its distribution's Node.
  const late = rebuilds ? [] : planMove({ ...old, ...from }, { ...next, ...to }).differences;
  if (late.length > 0) announceRebuild(late);
  await order(from, to, {
    from: old.name,
    to: next.name,
    address: address ?? addresses.find(isIPv4) ?? addresses[0] ?? '',
    rebuilds: rebuilds || late.length > 0,
  });
  return [from, to];
}

/** Keeps a second laptop waiting until this one has given its order, or has gone. */
async function alone<T>(login: AdminLogin, work: () => Promise<T>): Promise<T> {
  const holder = login.start(
    'exec flock /run/paas-move.lock sh -c "echo paas:held=yes; exec cat"',
    [],
    'pipe',
  );
  const notice = setTimeout(() => report.info('Waiting for another paas move to begin'), 5000);
  for await (const line of createInterface(holder.stdout as Readable)) if (readFacts(line).held) break;
  clearTimeout(notice);
  return work().finally(() => holder.stdin?.end());
}

export function move(from: string, to: string, options: MoveOptions): Promise<void> {
  [from, to].forEach(parseDestination);
  report.step(`Logging in at ${from} and ${to}`);
  return AdminLogin.with(from, (oldLogin) =>
    AdminLogin.with(to, async (newLogin) => {
      const [old, next] = await alone(oldLogin, async () =>
        begin(await describe(oldLogin, from, false), await describe(newLogin, to, true), options),
      );
      if (old && next) await follow(old, next);
    }),
  );
}
