import { recoverNow, takeApp } from '../../deploy/recovery/take-app.ts';
import { type Check, checkEachApp, type Fault } from '../../server/doctor/finding.ts';
import { type App, listApps, type PublicPort, readAppState } from '../../state/app.ts';
import { type Host, typed } from '../../state/host.ts';
import { activeInstances } from '../../state/instances.ts';
import { portHolder } from '../../state/ports.ts';
import { liveRecord } from '../../state/releases.ts';
import { isDirect, portText } from './plan.ts';
import { hasRelay, isInUse, isRelayed } from './relay.ts';

/** Those that the relay should have, and has not. */
function closedPorts(app: App): PublicPort[] {
  const state = readAppState(app);
  const release = state.publicPorts && !state.stopped && liveRecord(app, state)?.release;
  if (!release) return [];
  const hasTarget = ({ type, inside }: PublicPort): boolean =>
    activeInstances(app).some((instance) => instance.type === type) &&
    (release.build.containers ? inside !== null : !inside || portHolder(app.host, inside) === app.name);
  return (state.publicPorts ?? []).filter(
    (port) => hasTarget(port) && !isDirect(port, release) && !isRelayed(app, port),
  );
}

/** Such as one that another program had at a boot. */
export async function reopenPorts(app: App): Promise<void> {
  if (hasRelay(app) && closedPorts(app).some((port) => !isInUse(port)))
    await takeApp(app, recoverNow, { seconds: 0 });
}

const faultsOf = (app: App): Fault[] =>
  (hasRelay(app) ? closedPorts(app) : []).map((port) => ({
    problem: `the public port ${portText(port)} of ${app.name} is ${isInUse(port) ? "another program's" : 'closed'}`,
    fix: `${isInUse(port) ? 'Stop that program. Then run' : 'Run'}: ${typed(app.host, `start ${app.name}`)}`,
  }));

export const portChecks = (host: Host): Check[] =>
  listApps(host).some(hasRelay) ? [checkEachApp(host, 'public ports', faultsOf)] : [];
