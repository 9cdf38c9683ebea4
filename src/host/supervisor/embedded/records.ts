import { join } from 'node:path';
import * as v from 'valibot';
import { listFolder } from '../../../lib/system/files.ts';
import type { Host } from '../../../state/host.ts';
import { Count } from '../../../state/names.ts';
import { readState, writeState } from '../../../state/store.ts';

/** What `paas serve` says of one child: read by `ps`, and by the next server if this one is killed. */
const ChildRecord = v.object({
  state: v.picklist(['running', 'restarting', 'stopping']),
  process: v.nullable(v.object({ pid: Count, startTicks: Count })),
  startedAt: v.number(),
  restarts: Count,
  lastExit: v.nullable(v.string()),
});

export type ChildRecord = v.InferOutput<typeof ChildRecord>;

export const childrenFolder = (host: Host): string => join(host.runFolder, 'children');
export const serveLock = (host: Pick<Host, 'root'>): string => join(host.root, 'serve.lock');
export const childFile = (host: Host, id: string): string => join(childrenFolder(host), id);
export const childId = (app: string, instance: string): string => `${app}@${instance}`;
export const recordedChildren = (host: Host): string[] => listFolder(childrenFolder(host));

export function readChild(host: Host, id: string): ChildRecord | undefined {
  return readState(childFile(host, id), ChildRecord);
}

export function writeChild(host: Host, id: string, record: ChildRecord): void {
  writeState(childFile(host, id), record, { durable: false });
}
