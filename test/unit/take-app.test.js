import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { markAsUnfinished, readMarker } from '../../src/deploy/change/change.ts';
import { provideExtras } from '../../src/deploy/interfaces/extras.ts';
import { takeApp } from '../../src/deploy/recovery/take-app.ts';
import { removeLock, tryLock, withLock } from '../../src/lib/system/lock.ts';
import { runChores } from '../../src/server/chores/every-minute.ts';
import { appNamed, newAppState, writeAppState } from '../../src/state/app.ts';
import { toHost } from '../../src/state/host.ts';
import { scratch, sleep } from '../support/shell.js';

let [host, app, done] = [];

beforeEach(() => {
  const root = scratch('take');
  host = toHost(root, { runFolder: join(root, 'run'), supervisor: 'embedded', nginx: {} });
  app = appNamed(host, 'shop');
  for (const folder of [host.paths.activity, host.paths.account, app.paths.folder])
    mkdirSync(folder, { recursive: true });
  done = [];
});

const step = (name, { fails, ...more } = {}) => ({
  ...more,
  run() {
    done.push(name);
    if (fails) throw new Error(`${name} failed`);
  },
});

/** An app whose last change was cut short. Its processes cannot be reconciled, since nothing answers its requests to root. */
function cutShort(beforeProcesses, afterProcesses) {
  provideExtras({ recoveries: { beforeProcesses, afterProcesses } });
  writeAppState(app, newAppState());
  markAsUnfinished(app);
}

test('a recovery goes on after a step fails, gives the first failure, and stays due', async () => {
  cutShort([step('add-ons', { fails: true })], [step('drafts')]);
  await expect(takeApp(app, () => done.push('work'))).rejects.toThrow('add-ons failed');
  expect(done).toEqual(['add-ons', 'drafts']);
  expect(readMarker(app).failure).toContain('add-ons failed');
});

test('nothing follows a prerequisite that fails, but work that may be the fix', async () => {
  cutShort([step('swap', { fails: true, isPrerequisite: true }), step('add-ons')], [step('drafts')]);
  expect(await takeApp(app, () => done.push('work'), { evenIfBroken: true })).toBe(true);
  expect(done).toEqual(['swap', 'work']);
});

test.each(['renaming', 'replacing', 'restorePlan'])(
  'after a boot, the note %s is enough to start a recovery',
  async (name) => {
    provideExtras({
      recoveries: {
        beforeProcesses: [step('first', { fails: true, isPrerequisite: true })],
        afterProcesses: [],
      },
    });
    writeAppState(app, newAppState());
    await takeApp(app, () => {});
    expect(done).toEqual([]);
    writeFileSync(app.paths[name], JSON.stringify({ format: 1, from: 'shop', to: 'other', at: '' }));
    await expect(takeApp(app, () => {})).rejects.toThrow('first failed');
  },
);

test('an app that is held is not taken, nor recovered', async () => {
  await takeApp(app, async () => {
    cutShort([step('first')], []);
    expect(await takeApp(app, () => done.push('work'), { seconds: 0 })).toBe(false);
  });
  expect(done).toEqual([]);
});

test('a lock has one holder at a time, however often its file is removed', async () => {
  const file = join(host.paths.activity, 'some.lock');
  let [holders, most] = [0, 0];
  const hold = () =>
    withLock(file, async () => ((most = Math.max(most, ++holders)), await sleep(15), holders--));
  const worker = async () => {
    for (let round = 0; round < 15; round++) await hold().then(() => removeLock(file));
  };
  await Promise.all([worker(), worker(), worker()]);
  expect(most).toBe(1);
  const unlock = await tryLock(file, 0);
  await removeLock(file);
  expect(existsSync(file)).toBe(true);
  unlock();
}, 60_000);

test('a chore that throws keeps neither the others nor the alerts from their turn', async () => {
  const said = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => said.mockRestore());
  const [first, everyMinute] = [
    [step('samples', { fails: true }), step('watch')],
    [step('backups', { fails: true })],
  ].map((steps) => steps.map(({ run }) => run));
  await runChores(host, { first, everyMinute, afterChange: [], sendAlerts: step('alerts').run });
  expect(done).toEqual(['samples', 'watch', 'alerts', 'backups', 'alerts']);
  expect(said.mock.calls.flat().join()).toMatch(/samples failed.*backups failed/s);
});
