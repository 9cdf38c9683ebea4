import { unattended } from '../../deploy/change/change.ts';
import { proveRecovered } from '../../deploy/recovery/prove.ts';
import { recoverNow, takeApp } from '../../deploy/recovery/take-app.ts';
import { isAsleep } from '../../deploy/rollout/asleep.ts';
import { explain } from '../../lib/errors.ts';
import { forEachAtMost, sleep } from '../../lib/system/wait.ts';
import type { Reporter } from '../../lib/text/reporter.ts';
import { installedRouting } from '../../nginx/installed.ts';
import { statusAsVisitor } from '../../nginx/probe.ts';
import { RECOVERIES_AT_ONCE } from '../../server/chores/chore.ts';
import { nameFaults } from '../../server/doctor/nginx.ts';
import { type App, appNamed, listApps } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { sleepIfIdle } from '../sleep/fall-asleep.ts';
import { wake } from '../sleep/wake.ts';
import type { Apps, Surveyed } from './protocol.ts';
import { forgetReleases, restoreFromArchive } from './rebuild.ts';

// What the paas account does for a move, on either server.

const AT_ONCE = 8;
/** Long enough for a process that has exited once, perhaps for want of another app, to be started again. */
const SECOND_CHANCE_MS = 5000;

const faultOf = (work: Promise<unknown>): Promise<string | undefined> =>
  work.then(
    () => undefined,
    (error: unknown) => explain(error).message,
  );

const proveAsItIs = (app: App, report?: Reporter): Promise<unknown> =>
  proveRecovered({ ...unattended(app), ...(report && { report }) }, Date.now(), { withOldWeb: true });

async function frontPageStatus(app: App): Promise<number | undefined> {
  const routing = installedRouting(app);
  const mount = routing?.mounts[0];
  if (!routing || !mount || Object.values(routing.addresses).some(Boolean)) return undefined;
  return statusAsVisitor(app.host, mount.host, `${mount.path}/`, routing.httpsOnly ? 'https' : 'http');
}

/** Waits for the changes that are under way, and notes how each app does, so that the new server is held to no more. */
export async function surveyApps(host: Host, report: Reporter): Promise<Surveyed[]> {
  const surveyed: Surveyed[] = [];
  await forEachAtMost(AT_ONCE, listApps(host), async (app) => {
    const onWait = (): void => report.info(`Waiting for a change to ${app.name}`);
    const fault = await faultOf(takeApp(app, () => proveAsItIs(app), { onWait }));
    if (fault) report.warn(`${app.name} is failing already, and is moved as it is: ${fault}`);
    const status = fault || isAsleep(app) ? undefined : await frontPageStatus(app);
    surveyed.push({ name: app.name, isAsleep: isAsleep(app), status, fault });
  });
  // A preview comes after its parent.
  return surveyed.sort((one, other) => (one.name < other.name ? -1 : 1));
}

/** Starts the apps that were awake, and holds them to the checks of a deploy. Returns the faults. */
export async function tryApps(host: Host, { apps, rebuilds }: Apps, report: Reporter): Promise<string[]> {
  const began = Date.now();
  const faults: string[] = [];
  const attempt = async (
    { name, fault: known }: Surveyed,
    work: (app: App) => Promise<unknown>,
  ): Promise<boolean> => {
    const fault = await faultOf(work(appNamed(host, name)));
    if (fault && !known) faults.push(`${name}: ${fault}`);
    return !fault && !known;
  };
  if (rebuilds) {
    listApps(host).forEach(forgetReleases);
    for (const one of apps) {
      const fault = await faultOf(restoreFromArchive(appNamed(host, one.name), one, report));
      if (fault) return [`${one.name}: ${fault}`];
    }
    return [];
  }

  const started: Surveyed[] = [];
  const awake = apps.filter((one) => !one.isAsleep);
  await forEachAtMost(AT_ONCE, awake, async (one) => {
    if (await attempt(one, (app) => takeApp(app, recoverNow))) started.push(one);
  });
  const prove = async (app: App): Promise<unknown> => {
    if (isAsleep(app)) await wake(app);
    if (!(await faultOf(proveRecovered(unattended(app), began)))) return;
    await sleep(SECOND_CHANCE_MS);
    return proveAsItIs(app, report);
  };
  await Promise.all(started.map((one) => attempt(one, prove)));
  return faults;
}

/** Once the new server has taken over: asks each app through nginx, and wakes those that slept. Returns the faults. */
export async function checkApps(host: Host, { apps }: Apps): Promise<string[]> {
  const faults = (await nameFaults(host)).flatMap(({ problem, isNote }) => (isNote ? [] : problem));
  const sound = apps.filter(({ fault }) => !fault);
  await forEachAtMost(RECOVERIES_AT_ONCE, sound, async ({ name, isAsleep: slept, status: before }) => {
    const app = appNamed(host, name);
    const tryWaking = async (): Promise<void> => {
      await wake(app);
      await proveAsItIs(app);
      await sleepIfIdle(app, 0);
    };
    const fault = slept ? await faultOf(tryWaking()) : undefined;
    if (fault) faults.push(`${name}: ${fault}`);
    if (before === undefined) return;
    const status = await frontPageStatus(app);
    if (!status || (status >= 400 && Math.floor(status / 100) > Math.floor(before / 100)))
      faults.push(`${name}: its front page answered ${before} before, and now ${status ?? 'nothing'}`);
  });
  return faults;
}
