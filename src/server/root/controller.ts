import type { CronJob, UnitSettings } from '../../host/spool/request.ts';
import type { Ownership } from '../../lib/system/files.ts';
import type { App } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';

export interface Owners {
  app: Ownership;
  account: Ownership;
}

/** What only `apply` can do. No method waits for a process to boot or to end. */
export interface Controller {
  /** Returns whether the user is new. */
  addUser(app: App): Promise<boolean>;
  /** Gives the app's user the ids that files in its containers belong to. */
  addIdRange(app: App): Promise<void>;
  owners(app: App): Owners;
  start(app: App, instances: string[], unit: UnitSettings): Promise<void>;
  stop(app: App, instances: string[]): Promise<void>;
  kill(app: App, instances: string[]): Promise<void>;
  /** Leaves the app with exactly these cron jobs, and stops a run of any other. */
  schedule(app: App, jobs: CronJob[], unit: UnitSettings): Promise<void>;
  /** Starts the process that takes the backups that are due, unless it runs. */
  startBackups(host: Host): Promise<void>;
  remove(app: App): Promise<void>;
}
