import { join } from 'node:path';
import { recordCronResult } from '../../deploy/cron/results.ts';
import type { CronJob, UnitSettings } from '../../host/spool/request.ts';
import { appendLogLine } from '../../host/supervisor/embedded/log-files.ts';
import { childId } from '../../host/supervisor/embedded/records.ts';
import { isDue } from '../../lib/schedule/calendar.ts';
import { currentUser } from '../../lib/system/accounts.ts';
import type { App } from '../../state/app.ts';
import { type Host, paasCommand } from '../../state/host.ts';
import { isCronInstance, type Tier, tierOf, TIERS } from '../../state/instances.ts';
import type { Controller, Owners } from '../root/controller.ts';
import { Child } from './child.ts';

export class EmbeddedController implements Controller {
  private readonly children = new Map<string, Child>();

  private readonly tiers = new WeakMap<Child, Tier>();

  private readonly cron = new Map<string, { app: App; jobs: CronJob[]; unit: UnitSettings }>();
  private nextMinute: NodeJS.Timeout | undefined;

  async addUser(): Promise<boolean> {
    return false;
  }

  /** They are those of the user who runs the server. */
  async addIdRange(): Promise<void> {}

  owners(): Owners {
    return { app: currentUser(), account: currentUser() };
  }

  async start(app: App, instances: string[], unit: UnitSettings): Promise<void> {
    for (const instance of instances) {
      const id = childId(app.name, instance);
      if (this.children.has(id)) continue;
      const child = new Child(app.host, id, {
        argv: ['/bin/sh', join(app.paths.launch, instance)],
        stopTimeout: unit.stopTimeout,
        stopsItself: unit.containers,
        once: isCronInstance(instance),
        onExit: (how) => isCronInstance(instance) && recordCronResult(app, instance, how),
        onLine: (text) => appendLogLine(app, unit, { time: Date.now(), instance, text }),
      });
      this.tiers.set(child, tierOf(instance, unit.backing));
      this.keep(id, child);
    }
  }

  async stop(app: App, instances: string[]): Promise<void> {
    for (const instance of instances) void this.children.get(childId(app.name, instance))?.stop();
  }

  async kill(app: App, instances: string[]): Promise<void> {
    for (const instance of instances) this.children.get(childId(app.name, instance))?.kill();
  }

  async schedule(app: App, jobs: CronJob[], unit: UnitSettings): Promise<void> {
    const before = this.cron.get(app.name)?.jobs.map(({ instance }) => instance) ?? [];
    this.cron.set(app.name, { app, jobs, unit });
    await this.stop(
      app,
      before.filter((name) => !jobs.some(({ instance }) => instance === name)),
    );
    if (!this.nextMinute) this.runCronAt(Date.now());
  }

  /** A job that is still running keeps its name, so `start` passes it over. */
  private runCronAt(after: number): void {
    const minute = (Math.floor(after / 60_000) + 1) * 60_000;
    this.nextMinute = setTimeout(() => {
      for (const { app, jobs, unit } of this.cron.values()) {
        const due = jobs.filter(({ calendar, zone }) => isDue(calendar, zone, minute));
        void this.start(
          app,
          due.map(({ instance }) => instance),
          unit,
        );
      }
      this.runCronAt(Math.max(minute, Date.now()));
    }, minute - Date.now());
  }

  async startBackups(host: Host): Promise<void> {
    const id = 'backups';
    if (this.children.has(id)) return;
    const argv = ['nice', ...paasCommand(host, 'take-backups')];
    this.keep(id, new Child(host, id, { argv, stopTimeout: 5, once: true, onLine: console.error }));
  }

  private keep(id: string, child: Child): void {
    this.children.set(id, child);
    void child.ended.then(() => this.children.delete(id));
  }

  async remove(app: App): Promise<void> {
    this.cron.delete(app.name);
    for (const [id, child] of this.children) if (id.startsWith(childId(app.name, ''))) void child.stop();
  }

  async stopAll(): Promise<void> {
    clearTimeout(this.nextMinute);
    for (const tier of TIERS) {
      const those = [...this.children.values()].filter((child) => (this.tiers.get(child) ?? 'apps') === tier);
      await Promise.all(those.map((child) => child.stop()));
    }
  }

  killAll(): void {
    for (const child of this.children.values()) child.kill();
  }
}
