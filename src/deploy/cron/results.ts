import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { listFolder, readIfPresent } from '../../lib/system/files.ts';
import type { App } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';

/** The last run of a job that ended in this way. Each is a file, which the supervisor writes. */
export interface CronResult {
  app: string;
  instance: string;
  hasFailed: boolean;
  at: number;
  /** A number, or a signal's name. */
  status: string;
}

/** For `paas serve`. On a server the job's unit does the same. */
export function recordCronResult({ host, name }: App, instance: string, how: string): void {
  try {
    const end = how === 'status 0' ? 'ok' : 'failed';
    writeFileSync(join(host.paths.cronResults, `${name}@${instance}.${end}`), how.replace(/^status /, ''));
  } catch {
    // A full disk has an alert of its own.
  }
}

/** Oldest first. */
export function cronResults({ paths }: Host): CronResult[] {
  const results = listFolder(paths.cronResults).flatMap((name) => {
    const [, app, instance = '', end] = /^(.+)@(.+)\.(ok|failed)$/.exec(name) ?? [];
    const file = join(paths.cronResults, name);
    const at = statSync(file, { throwIfNoEntry: false })?.mtimeMs;
    const hasFailed = end === 'failed';
    return app && at
      ? { app, instance, hasFailed, at, status: (hasFailed && readIfPresent(file)?.trim()) || '' }
      : [];
  });
  return results.sort((one, other) => one.at - other.at);
}
