import { parseRelease } from '../../deploy/plan/environment.ts';
import type { Formation } from '../../deploy/plan/formation.ts';
import { placeFormation } from '../../deploy/rollout/placement.ts';
import { type App, readAppState } from '../../state/app.ts';
import { type Instance, isInTheWayOf, isWeb } from '../../state/instances.ts';
import { liveRecord } from '../../state/releases.ts';
import { planContainer } from '../containers/plan/container.ts';

/** Whether a request may wake the live release while `next` starts, instead of waiting for its health check. */
export async function mayWakeBeside(app: App, next: Formation): Promise<boolean> {
  const state = readAppState(app);
  const release = liveRecord(app, state)?.release;
  if (!release || state.live?.slot === next.slot) return false;
  if ([release, next.release].some(({ services, cluster }) => services ?? cluster)) return false;
  const live = await placeFormation(app, state, parseRelease(release));
  const [old, fresh] = [live, next].map(({ instances }) => instances.find(isWeb));
  // Each start hands the data to the user that the process runs as.
  const ownerIn = ({ release: its }: Formation, instance: Instance): string | undefined =>
    its.build.containers && planContainer(app, its, instance).owner;
  if (!old || !fresh) return false;
  return (
    !isInTheWayOf(old, fresh) && !isInTheWayOf(fresh, old) && ownerIn(live, old) === ownerIn(next, fresh)
  );
}
