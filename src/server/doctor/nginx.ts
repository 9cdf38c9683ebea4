import * as v from 'valibot';
import { type Miss, tryApp, tryNames } from '../../deploy/rollout/traffic/reach.ts';
import { askForHost, inquire } from '../../host/spool/ask.ts';
import { forEachAtMost } from '../../lib/system/wait.ts';
import { assertNoIntruder, Intruders } from '../../nginx/host/intruders.ts';
import { routedApps } from '../../nginx/installed.ts';
import { ownAddresses, type Scheme } from '../../nginx/probe.ts';
import { DEFAULT_NAME } from '../../nginx/routing.ts';
import { assertNginxAnswers } from '../../nginx/running.ts';
import type { Host } from '../../state/host.ts';
import type { Fault } from './finding.ts';

const APPS_AT_ONCE = 16;

export async function nginxFaults(host: Host): Promise<Fault[]> {
  if (host.supervisor === 'systemd') assertNoIntruder(await inquire(host, 'describe-intruders', Intruders));
  await assertNginxAnswers(host);
  await askForHost(host, { do: 'check-nginx' });
  return [...(await serverMisses(host)), ...(host.supervisor === 'systemd' ? await closedPorts(host) : [])];
}

/** Only a note, since a tunnel needs no open port. */
async function closedPorts(host: Host): Promise<Fault[]> {
  const ports = await inquire(host, 'describe-closed-ports', v.array(v.number()));
  if (ports.length === 0) return [];
  const fix = `Unless visitors come through a tunnel, as root run: ufw allow ${ports.join(',')}/tcp`;
  return [{ problem: `ufw lets nobody in at port ${ports.join(' or ')}`, fix, isNote: true }];
}

export async function serverMisses(host: Host, schemes?: Scheme[]): Promise<Fault[]> {
  const [main, ...others] = ownAddresses(host);
  const misses = await tryNames(host, [DEFAULT_NAME], main, schemes);
  const faults = misses.map((miss) => toFault(`paas is not reached over ${miss.scheme.toUpperCase()}`, miss));
  for (const address of misses.length > 0 ? others : []) {
    if ((await tryNames(host, [DEFAULT_NAME], address, schemes)).length > 0) continue;
    const advice = `If visitors come to ${address} instead, set NGINX_IPV4_ADDRESS for each app. Otherwise:`;
    return faults.map(({ problem, fix }) => ({ problem, fix: `${advice} ${fix}`, isNote: true }));
  }
  return faults;
}

export async function nameFaults(host: Host): Promise<Fault[]> {
  const apps = routedApps(host);
  if (apps.length > 0) await assertNginxAnswers(host);
  const faults: Fault[] = [];
  await forEachAtMost(APPS_AT_ONCE, apps, async (routed) => {
    for (const miss of await tryApp(routed))
      faults.push(toFault(`${routed.app.name} is not reached at ${miss.scheme}://${miss.name}`, miss));
  });
  return faults.sort((one, other) => one.problem.localeCompare(other.problem));
}

const toFault = (subject: string, { problem, fix, isUnsure }: Miss): Fault => ({
  problem: `${subject}: ${problem}`,
  fix,
  isNote: isUnsure,
});
