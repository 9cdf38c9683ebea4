import { existsSync, lstatSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { ensureFolder, linkTarget, listFolder, remove, writeAtomic } from '../../lib/system/files.ts';
import { digest } from '../../lib/text/digest.ts';
import { type App, appExists, appNamed } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import type { HostPaths } from '../../state/paths.ts';
import { readState, writeState } from '../../state/store.ts';
import { findWebhook, fullMark, readWebhook } from '../../state/webhooks.ts';
import { ForgeCall } from './calls.ts';

const [MAX_WAITING, MAX_QUEUED] = [200, 1000];
/** What a call's file is renamed to as it is begun, and as it is begun again after a crash. */
const [BEGUN, BEGUN_AGAIN] = ['.begun', '.again'];

/** A later call about the same thing takes the place of an earlier one. */
const subjectOf = (call: ForgeCall): string => digest(call.kind === 'pull-request' ? call.number : call);

/** Only the receiver can turn a call away: one that it has taken is carried out, however many wait. */
export const hasRoom = (paths: HostPaths, id: string): boolean =>
  !existsSync(fullMark(paths, id)) && listFolder(paths.webhookQueue).length < MAX_QUEUED;

export function enqueueCall(paths: HostPaths, id: string, call: ForgeCall): void {
  writeState(join(paths.webhookQueue, `${id}.${subjectOf(call)}`), call, { mode: 0o644 });
}

/** Has a worker started for calls that a crash left behind. */
export function nudge(app: App, id: string): void {
  writeAtomic(join(app.host.paths.webhookQueue, id), '', { durable: false });
}

/** In a rename, the app's folder has its new name before its webhook does. */
function appOfWebhook(host: Host, id: string): App | undefined {
  const owner = findWebhook(host.paths, id)?.app;
  if (owner === undefined) return undefined;
  const names = [owner, linkTarget(appNamed(host, owner).paths.renamedTo) ?? owner];
  return names.map((name) => appNamed(host, name)).find(appExists);
}

/** Moves each call to its app, since systemd starts this until the queue is empty. Returns those apps. */
export function sortQueue(host: Host): App[] {
  const apps = new Map<string, App>();
  for (const name of listFolder(host.paths.webhookQueue)) {
    const file = join(host.paths.webhookQueue, name);
    const [, id = '', subject] = /^(\w+)(?:\.(\w+))?$/.exec(name) ?? [];
    const app = appOfWebhook(host, id);
    if (!app || !subject) remove(file);
    else {
      ensureFolder(app.paths.calls, 0o700);
      renameSync(file, join(app.paths.calls, subject));
      if (listFolder(app.paths.calls).length >= MAX_WAITING)
        writeAtomic(fullMark(host.paths, id), '', { durable: false });
    }
    if (app) apps.set(app.name, app);
  }
  return [...apps.values()];
}

/** Whether a worker has something to do. */
export const hasCalls = (app: App, id: string): boolean =>
  listFolder(app.paths.calls).length > 0 || existsSync(fullMark(app.host.paths, id));

/** When the newest call came. */
export const lastCalledAt = ({ paths }: App): number =>
  Math.max(
    0,
    ...listFolder(paths.calls).map(
      (name) => lstatSync(join(paths.calls, name), { throwIfNoEntry: false })?.mtimeMs ?? 0,
    ),
  );

/** The receiver is trusted less than this process, and may have left a link or a pipe. */
function storedCall(file: string): ForgeCall | undefined {
  try {
    return lstatSync(file).isFile() ? readState(file, ForgeCall) : undefined;
  } catch {
    // A corrupt one must not end the others.
    return undefined;
  }
}

/** Gives `work` the calls that wait. They stay on disk until it has ended, and get one more try if it never does. */
export async function withCalls(app: App, work: (calls: ForgeCall[]) => Promise<void>): Promise<void> {
  const named = (name: string): string => join(app.paths.calls, name);
  const names = listFolder(app.paths.calls);
  const files = names.flatMap((name) => {
    const [subject = '', mark] = name.split(/(?=\.)/);
    const isOver = mark === BEGUN_AGAIN || (mark !== undefined && names.includes(subject));
    return isOver
      ? (remove(named(name)), [])
      : { from: named(name), to: named(subject + (mark ? BEGUN_AGAIN : BEGUN)) };
  });
  for (const { from, to } of files) renameSync(from, to);
  await work(files.flatMap(({ to }) => storedCall(to) ?? []));
  for (const { to } of files) remove(to);
  const webhook = readWebhook(app);
  if (webhook) remove(fullMark(app.host.paths, webhook.id));
}
