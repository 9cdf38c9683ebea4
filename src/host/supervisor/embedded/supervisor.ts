import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { PaasError } from '../../../lib/errors.ts';
import { currentUser } from '../../../lib/system/accounts.ts';
import { tryLock } from '../../../lib/system/lock.ts';
import { isAlive, withDescendants } from '../../../lib/system/processes.ts';
import type { App } from '../../../state/app.ts';
import type { ProcessStatus, Supervisor } from '../supervisor.ts';
import { appendLogLine, fileLogLines } from './log-files.ts';
import { childFile, childId, readChild, recordedChildren, serveLock } from './records.ts';

export const embeddedSupervisor: Supervisor = {
  asApp: (_app, argv) => argv,
  asHelper: (_helper, argv) => argv,
  asJob: (_app, _kind, argv) => argv,
  // Without control groups, a kill cannot be told from any other.
  memoryKills: async () => [],
  hasContainerFiles: ({ host, paths }) =>
    Boolean(host.containers) && [paths.containers, paths.volumes].some((folder) => existsSync(folder)),
  uid: () => currentUser().uid,
  logs: fileLogLines,
  isKeptRunning: (app, instance) => existsSync(childFile(app.host, childId(app.name, instance))),
  lastStart: (app, instance) => readChild(app.host, childId(app.name, instance))?.startedAt,

  attribute: (host, processes) =>
    recordedChildren(host).flatMap((id) => {
      const [app = '', instance] = id.split('@');
      const leader = readChild(host, id)?.process;
      if (!instance || !leader || !isAlive(leader)) return [];
      return withDescendants([leader.pid], processes).map((pid) => ({ pid, app, instance }));
    }),
  note: async (app, instance, text) =>
    appendLogLine(
      app,
      { logBytes: Infinity, logFiles: 1 },
      { time: Date.now(), instance, text: text.replaceAll('\n', ' ') },
    ),
  unscheduled: (app, instances) =>
    Promise.resolve(instances.filter((name) => !existsSync(join(app.paths.launch, name)))),
  status: (app, instances) => Promise.resolve(instances.map((instance) => statusOf(app, instance))),

  async assertApplying(host) {
    const unlock = await tryLock(serveLock(host), 0);
    if (!unlock) return;
    unlock();
    throw new PaasError('paas serve is not running', 'Start it again.');
  },
};

function statusOf(app: App, instance: string): ProcessStatus {
  const record = readChild(app.host, childId(app.name, instance));
  if (!record) return { instance, state: 'stopped', pid: null, startedAt: null, restarts: 0, lastExit: null };
  const pid = record.process && isAlive(record.process) ? record.process.pid : null;
  const state = record.state === 'running' && !pid ? 'restarting' : record.state;
  const { restarts, lastExit } = record;
  return {
    instance,
    state,
    pid,
    startedAt: state === 'running' ? record.startedAt : null,
    restarts,
    lastExit,
  };
}
