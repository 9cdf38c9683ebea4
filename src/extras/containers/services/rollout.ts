import type { Change } from '../../../deploy/change/change.ts';
import { assertSucceeded } from '../../../deploy/change/failure.ts';
import type { Formation } from '../../../deploy/plan/formation.ts';
import { startAloud, startInstances, stopAloud } from '../../../deploy/rollout/start-instances.ts';
import { statusOf } from '../../../deploy/runners/processes.ts';
import { runnerOf } from '../../../deploy/runners/runners.ts';
import { isOnOtherData, readAppState } from '../../../state/app.ts';
import type { Service } from '../../../state/containers.ts';
import { activeInstances, type Instance, isOnCluster, isWeb, without } from '../../../state/instances.ts';
import { liveRecord, type Release } from '../../../state/releases.ts';
import { isBackend } from '../../cluster/plan/spread.ts';
import { inWaves, startOrder } from '../plan/services.ts';
import { waitUntilUsable } from './readiness.ts';

const ofServices = (instances: Instance[], services: Service[]): Instance[] =>
  instances.filter(({ type }) => services.some(({ name }) => name === type));

/** One change to the services of a Compose file, apart from the one that gets the traffic. */
export class ServiceRollout {
  private readonly order: ReturnType<typeof startOrder>;
  private readonly live: Release | undefined;
  /** Old backends that answer until the old web service has drained. On the cluster a name can lead to both releases. */
  readonly lingering: Instance[];

  constructor(
    private readonly change: Change,
    private readonly formation: Formation,
    private readonly added: Instance[],
    private readonly removed: Instance[],
  ) {
    const { app } = change;
    const { release } = formation;
    const canOverlap = (old: Instance, next: Instance): boolean =>
      old.type === next.type &&
      (isOnCluster(old) || isOnCluster(next)) &&
      !old.stopsFirst &&
      !next.stopsFirst;
    this.lingering = removed.filter(
      (old) => isBackend(release, old.type) && added.some((next) => canOverlap(old, next)),
    );
    const running = without(activeInstances(app), this.lingering);
    this.order = startOrder(
      release,
      running.map(({ type }) => type),
    );
    this.live = liveRecord(app, readAppState(app))?.release;
  }

  async startBeforeWeb(): Promise<void> {
    const { change, formation, added, removed } = this;
    if (isOnOtherData(change) && removed.length > 0 && added.some(({ stopsFirst }) => stopsFirst)) {
      // The old web service would find the restored database under the same name, and write to it.
      change.report.warn(
        'the services have volumes, so all stop first. There is a gap, in which requests fail.',
      );
      await stopAloud(change, removed);
    }
    // One that was renamed has its volume open under its old name.
    const isGone = ({ type }: Instance): boolean =>
      !formation.instances.some((instance) => instance.type === type);
    if (added.some(({ stopsFirst }) => stopsFirst))
      await stopAloud(
        change,
        removed.filter((old) => old.stopsFirst && isGone(old)),
      );

    for (const wave of inWaves(this.order.early)) {
      const replaced = ofServices(without(removed, this.lingering), wave).filter(
        (old) => !isWeb(old) && ofServices(added, wave).some(({ type }) => type === old.type),
      );
      this.warnOfGap(replaced);
      await stopAloud(change, replaced);
      await this.start(wave);
    }
  }

  async startAfterWeb(): Promise<void> {
    for (const wave of inWaves(this.order.late)) await this.start(wave);
  }

  private async start(wave: Service[]): Promise<void> {
    const { change, formation } = this;
    const fresh = ofServices(this.added, wave);
    await startAloud(change, formation, fresh);
    for (const instance of fresh) await waitUntilUsable(change, formation, instance);
    for (const { name } of wave) await this.runIfOneShot(name);
  }

  private async runIfOneShot(name: string): Promise<void> {
    const {
      live,
      change: { app, report },
      formation: { release },
    } = this;
    const isOneShot = release.build.processes.some((type) => type.name === name && type.kind === 'task');
    if (!isOneShot || release.number === live?.number) return;
    report.step(`Running ${name}`);
    const status = await runnerOf(app, release).runToEnd({ type: name, command: '' }, this.change);
    // An old migration may not know the newer database, which must not bar the way back.
    if (status !== 0 && live && release.build.id < live.build.id)
      return report.warn(`${name} failed with status ${status}. The rollback goes on.`);
    assertSucceeded(`the service ${name}`, status);
  }

  private warnOfGap(replaced: Instance[]): void {
    const running = activeInstances(this.change.app);
    const names = new Set(without(replaced, without(replaced, running)).map(({ type }) => type));
    if (names.size === 0 || !running.some(isWeb)) return;
    this.change.report.warn(
      `only the web service is replaced without a gap. Requests that need ${[...names].join(' or ')} fail until it is back.`,
    );
  }
}

/** For settling, where nothing may fail: a service that is not up in time is left to its supervisor. */
export async function resumeServices(change: Change, formation: Formation): Promise<void> {
  const { app } = change;
  const { instances, release } = formation;
  const statuses = await statusOf(app, instances);
  const stopped = instances.filter((_, index) => statuses[index]?.state === 'stopped');
  const { early } = startOrder(release, []);
  for (const wave of stopped.length > 0 ? inWaves(early) : []) {
    const fresh = ofServices(stopped, wave);
    await startInstances(change, formation, fresh);
    await Promise.allSettled(fresh.map((instance) => waitUntilUsable(change, formation, instance)));
  }
  await startInstances(change, formation, instances);
}
