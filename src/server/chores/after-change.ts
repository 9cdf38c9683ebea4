import { existsSync } from 'node:fs';
import { appScript } from '../../deploy/as-app/app-user.ts';
import { runningChange } from '../../deploy/change/change.ts';
import { isUnfinished, takeApp } from '../../deploy/recovery/take-app.ts';
import { finishRetiring } from '../../deploy/rollout/retire.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import nodeModules from '../../runtimes/javascript/node-modules.sh?raw';
import { type App, appExists, readAppState } from '../../state/app.ts';
import { readInstances } from '../../state/instances.ts';
import { liveRecord } from '../../state/releases.ts';
import { keepCertificates } from './certificates.ts';
import { type AppChore, attempt, type ExtraChores, ifFree } from './chore.ts';
import { alertOnFailure } from './drift.ts';
import { dropLeftoversOf } from './leftovers.ts';
import { emptyTrash, prune } from './prune.ts';
import { keepRepo } from './repo.ts';

/** The work after a change that nobody should have to wait for. Returns whether all of it succeeded. */
export async function runChoresAfterChange(
  app: App,
  { afterChange, sendAlerts }: ExtraChores,
): Promise<boolean> {
  const failures: string[] = [];
  const each = (...chores: AppChore[]): Promise<unknown> =>
    Promise.all(
      chores.map((chore) =>
        attempt(
          () => chore(app),
          (message) => failures.push(message),
        ),
      ),
    );
  const send = (): Promise<void> => sendAlerts(app.host, [app.name, null]);

  const putInOrder = async (): Promise<void> => {
    await each(endRetired, recoverAndPrune, readyNextBuild, ...(app.host.acme ? [keepCertificates] : []));
    for (const chore of existsSync(app.paths.launch) ? [emptyTrash, ...afterChange] : []) await each(chore);
    await each(keepRepo);
  };
  await each(send, async () => appExists(app) && putInOrder());
  // For what these chores themselves have to tell.
  await each(send);
  if (!appExists(app)) await each(dropLeftoversOf);
  // Nobody reads this process's output, unless it was started by hand.
  for (const message of failures) {
    console.error(message);
    if (appExists(app)) await supervisorOf(app.host).note(app, 'paas.1', `paas: a chore failed: ${message}`);
  }
  return failures.length === 0;
}

async function recoverAndPrune(app: App): Promise<void> {
  if (isUnfinished(app) && !runningChange(app))
    await alertOnFailure(app, () => takeApp(app, () => {}, { seconds: 0.2 }));
  await ifFree(app, prune);
}

const endRetired = (app: App): Promise<void> =>
  finishRetiring(
    app,
    readInstances(app).filter(({ retired }) => retired),
  );

async function readyNextBuild(app: App): Promise<void> {
  const modules = liveRecord(app, readAppState(app))?.release.build.nodeModules;
  if (modules) await appScript(app, nodeModules, 'make_spare', modules.cache, modules.method);
}
