import { existsSync } from 'node:fs';
import { isInFlux, readMarker, runningChange } from '../../deploy/change/change.ts';
import { findDrift } from '../../deploy/recovery/drift.ts';
import { isAsleep, readLastSleep } from '../../deploy/rollout/asleep.ts';
import { processRows } from '../../deploy/rollout/status.ts';
import { findDamage, markSuspect } from '../../host/git/damage.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { certificateRows } from '../../host/tls/status.ts';
import { certificateInUse, readCertificate } from '../../host/tls/store.ts';
import { currentUser } from '../../lib/system/accounts.ts';
import { withLock } from '../../lib/system/lock.ts';
import { readRouted } from '../../nginx/installed.ts';
import { type App, readAppState } from '../../state/app.ts';
import { type Host, typed } from '../../state/host.ts';
import { parentOf } from '../../state/names.ts';
import { type Check, checkEachApp, type Fault } from './finding.ts';
import { permissionFaults } from './host.ts';

const NEAR_EXPIRY_MS = 14 * 86_400_000;
const LOOP_RESTARTS = 3;
const STABLE_SECONDS = 60;

function certificateFaults(app: App): Fault[] {
  const routed = readRouted(app);
  return (routed ? certificateRows(routed) : []).flatMap(({ name, source, error, expiresAt }) => {
    const certificate = readCertificate(certificateInUse(app.host, name).file);
    const [from, to] = [Date.parse(certificate?.validFrom ?? ''), Date.parse(certificate?.validTo ?? '')];
    // One that paas renews is not late until a good part of its renewal time has passed.
    const margin = source === 'custom' ? NEAR_EXPIRY_MS : Math.min(NEAR_EXPIRY_MS, (to - from) / 4);
    const fix = `Run: ${typed(app.host, source === 'custom' ? `certs:add ${app.name} < NEW.pem` : `certs:renew ${app.name}`)}`;
    if (error)
      return {
        problem: `no certificate could be had for ${name}: ${error}`,
        fix: `Check ${name.startsWith('*') || error.startsWith('*') ? 'the DNS hook' : 'its DNS and port 80'}. ${fix}`,
      };
    return to - Date.now() > margin
      ? []
      : { problem: `the certificate of ${name} expires on ${expiresAt}`, fix };
  });
}

async function crashLoops(app: App): Promise<Fault[]> {
  const crashed = (await processRows(app)).filter(
    ({ state, restarts, uptimeSeconds }) =>
      state === 'restarting' ||
      state === 'failed' ||
      (restarts >= LOOP_RESTARTS && (uptimeSeconds ?? 0) < STABLE_SECONDS),
  );
  return crashed.map(({ name, type, state, restarts }) => ({
    problem: `${app.name} ${name} ${state === 'failed' ? 'has failed, and stays down' : `keeps exiting (${restarts} restarts)`}`,
    fix: `See why: ${typed(app.host, `logs ${app.name} ${type}`)}`,
  }));
}

async function drift(app: App): Promise<Fault[]> {
  if (isInFlux(app)) return [];
  const failure = readMarker(app)?.failure;
  const problems = [...(failure ? [`its recovery failed: ${failure}`] : []), ...(await findDrift(app))];
  // A build may have ended meanwhile.
  if (isInFlux(app)) return [];
  const fix = `Run: ${typed(app.host, `${readAppState(app).stopped ? 'stop' : 'start'} ${app.name}`)}`;
  return problems.map((problem) => ({ problem: `${app.name}: ${problem}`, fix }));
}

function wakeFaults(app: App): Fault[] {
  const failure = readLastSleep(app)?.failure;
  if (!failure || !isAsleep(app)) return [];
  const fix = `See why: ${typed(app.host, `logs ${app.name}`)}`;
  return [{ problem: `${app.name} could not wake: ${failure.message}`, fix }];
}

function privacyFaults(app: App): Fault[] {
  const { state, repo, releases, dataFolder, home } = app.paths;
  // Until the app is provisioned, data that it will inherit is still root's.
  const own = existsSync(app.paths.launch) ? [dataFolder, home] : [];
  return [
    ...[state, repo, releases].flatMap((path) => permissionFaults(path, currentUser().uid, 0o077)),
    ...own.flatMap((path) => permissionFaults(path, supervisorOf(app.host).uid(app), 0o027)),
  ];
}

/** A preview's objects are its parent's, and a repo that is being written to cannot be judged. */
async function repoFaults(app: App): Promise<Fault[]> {
  if (parentOf(app.name) || runningChange(app) || !(await findDamage(app.paths.repo))) return [];
  const damage = await withLock(app.paths.repoLock, () => findDamage(app.paths.repo));
  if (!damage || runningChange(app)) return [];
  markSuspect(app.paths.repo);
  return [
    {
      problem: `the repo of ${app.name} is damaged: ${damage}`,
      fix: 'The next git push to it repairs that.',
    },
  ];
}

export function appChecks(host: Host): Check[] {
  const checks = {
    'app privacy': privacyFaults,
    certificates: certificateFaults,
    'crash loops': async (app: App) => [...(await crashLoops(app)), ...wakeFaults(app)],
    drift,
    repos: repoFaults,
  };
  return Object.entries(checks).map(([name, check]) => checkEachApp(host, name, check));
}
