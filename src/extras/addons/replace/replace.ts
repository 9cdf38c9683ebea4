import { join } from 'node:path';
import { asApp, ensureProvisioned } from '../../../deploy/as-app/app-user.ts';
import { type Invocation, writeLaunchScript } from '../../../deploy/as-app/launch-script.ts';
import { runJob } from '../../../deploy/as-app/lifeline.ts';
import type { Change } from '../../../deploy/change/change.ts';
import { PaasError, withHint } from '../../../lib/errors.ts';
import { diskSpace, keepingFree } from '../../../lib/system/disk.ts';
import { feed } from '../../../lib/system/exec.ts';
import { remove } from '../../../lib/system/files.ts';
import type { Write } from '../../../lib/text/reporter.ts';
import { coloursOnly } from '../../../lib/text/terminal.ts';
import { type App, withOwnData } from '../../../state/app.ts';
import { typed } from '../../../state/host.ts';
import type { AddonName, Variables } from '../../../state/names.ts';
import { assignPorts } from '../../../state/ports.ts';
import { folderOfSet, KEPT_DAYS, newSetName, openSet, readKept } from '../../data-sets/sets.ts';
import { betweenBackups, openAddon } from '../reach.ts';
import type { Addon } from '../records.ts';
import { addonCall, localeOf, runScript, startAddons, stopAddons } from '../servers.ts';
import { adviceFor } from './advice.ts';
import draftScript from './draft.sh?raw';
import { migrateKeptFiles } from './migrate.ts';
import mysql from './mysql.sh?raw';
import postgres from './postgres.sh?raw';
import redis from './redis.sh?raw';
import { dropDrafts, isSwapping, noteReplacing, swapAddon } from './swap.ts';
import unpack from './unpack.sh?raw';

/** Each defines `load_dump` and `copy_rest`, and may replace `admit` and `takes_folder`. */
const SCRIPTS: Record<AddonName, string> = { postgres, mysql, redis };
const KEEP_FREE_BYTES = 32 * 1024 * 1024;
const MAX_SAID = 20_000;

/** The files that are to take the place of an add-on's, in a set beside them. */
class Draft {
  constructor(
    private readonly change: Change,
    private readonly addon: Addon,
    private readonly port: number,
    private readonly set: string,
  ) {}

  private invocation(call: string, oldPort: number, variables: Variables = {}): Invocation {
    const [{ app }, { name }] = [this.change, this.addon];
    return addonCall(this.change, { ...this.addon, port: this.port }, [call], {
      folder: join(folderOfSet(app, this.set), name),
      script: [draftScript, unpack, SCRIPTS[name]].join('\n'),
      environment: {
        KIND: name,
        OLD_FOLDER: join(app.paths.dataFolder, name),
        OLD_PORT: String(oldPort),
        ...variables,
      },
    });
  }

  async receive(dump: AsyncIterable<Buffer>): Promise<void> {
    const { app, signal } = this.change;
    const file = writeLaunchScript(
      app,
      `${this.addon.name}.${process.pid}.job`,
      this.invocation('receive', 0),
    );
    await feed(asApp(app, ['/bin/sh', file]), dump, signal).finally(() => remove(file));
  }

  /** What the call prints is a warning, or the cause of its failure. */
  async run(call: string, oldPort: number = this.addon.port, variables?: Variables): Promise<void> {
    const { app, report, signal } = this.change;
    let said = '';
    const hear: Write = (chunk) => (said = (said + chunk.toString()).slice(-MAX_SAID));
    const status = await runJob(app, 'task', this.invocation(call, oldPort, variables), hear, signal);
    const text = coloursOnly(said).replaceAll(this.addon.password, '…').trim();
    if (status !== 0)
      throw new PaasError(text || `${this.addon.name} failed with status ${status}`, adviceFor(text));
    text.split('\n').filter(Boolean).forEach(report.warn);
  }
}

/**
 * `fill` works while the add-on serves. The function `lastCopy` then takes over what is left, while the app cannot
 * write. After a failure, the recovery starts the add-on as it was.
 */
async function replaceFiles(
  change: Change,
  addon: Addon,
  fill: (draft: Draft) => Promise<void>,
  lastCopy: string,
): Promise<void> {
  const { app, report } = change;
  const { name } = addon;
  await openAddon(app, addon, report.warn);
  const ports = await assignPorts(app, ['addon.draft', 'addon.old']);
  await migrateKeptFiles(app);
  const set = newSetName();
  noteReplacing(app);
  try {
    await openSet(app, set, [name]);
    const keepFree = Math.min(KEEP_FREE_BYTES, diskSpace(app.paths.dataFolder).size / 20);
    await keepingFree([app.paths.dataFolder], keepFree, change.signal, async (signal) => {
      const draft = new Draft({ ...change, signal }, addon, ports['addon.draft'] ?? 0, set);
      await fill(draft);
      report.step(`Stopping ${name}, to put the new files in place`);
      await stopAddons(app, [name]);
      await draft.run(lastCopy, ports['addon.old']);
      await draft.run('seal');
    });
    change.signal.throwIfAborted();
    await swapAndStart(change, addon, set);
  } catch (error) {
    if (isSwapping(app)) throw withHint(error, `To finish it: ${typed(app.host, `start ${app.name}`)}`);
    throw withHint(error, `Nothing was changed: ${app.name}'s ${name} is as it was.`);
  } finally {
    // The recovery tries again.
    await dropDrafts(change).catch(() => {});
  }
}

/** For a stopped add-on. If it does not start on the set's files, it gets its own back. */
async function swapAndStart(change: Change, addon: Addon, incoming: string): Promise<void> {
  const [{ app }, { name }] = [change, addon];
  const [replaced, keptBefore] = [newSetName('-replaced'), readKept(app, name)];
  await swapAddon(app, { name, incoming, replaced, kept: { folder: replaced, replacedAt: Date.now() } });
  try {
    await runScript(change, addon, 'prepare');
    await startAddons(change, [addon]);
  } catch (error) {
    await stopAddons(app, [name]);
    await swapAddon(app, { name, incoming: replaced, replaced: incoming, kept: keptBefore });
    throw error;
  }
}

/** The major version of the app's PostgreSQL, and the newest that is installed. */
export async function postgresVersions(app: App, addon: Addon): Promise<{ own: number; newest: number }> {
  await ensureProvisioned(app);
  const [own = 0, newest = 0] = (await runScript(withOwnData(app), addon, 'versions')).split(' ').map(Number);
  return { own, newest };
}

/** Replaces the database `app`, or all of a Redis. `locale` takes the place of the dump's own. */
export async function importDump(
  change: Change,
  addon: Addon,
  dump: AsyncIterable<Buffer>,
  locale = '',
): Promise<void> {
  const { report } = change;
  const fill = async (draft: Draft): Promise<void> => {
    report.step('Reading the dump');
    await draft.receive(dump);
    await draft.run('unpack');
    report.step(`Loading it into a second ${addon.name}`);
    const present = addon.name === 'postgres' ? await localeOf(change, addon) : undefined;
    await draft.run('load_dump', addon.port, {
      ASKED_LOCALE: locale,
      PRESENT_LOCALE: present ? JSON.stringify(present) : '',
    });
  };
  await betweenBackups(change, () => replaceFiles(change, addon, fill, 'copy_rest'));
}

export const upgradePostgres = (change: Change, addon: Addon): Promise<void> =>
  betweenBackups(change, () =>
    replaceFiles(change, addon, (draft) => draft.run('begin_upgrade'), 'copy_all'),
  );

/** Trades the add-on's files for those that it had before, so a second call undoes the first. */
export async function undoReplacement(change: Change, addon: Addon): Promise<void> {
  const [{ app }, { name }] = [change, addon];
  await ensureProvisioned(app);
  await migrateKeptFiles(app);
  const set = readKept(app, name)?.folder;
  if (!set || !(await openSet(app, set, [name])).includes(name))
    throw new PaasError(
      `no import or upgrade has replaced ${app.name}'s ${name} in the last ${KEPT_DAYS} days`,
    );
  await betweenBackups(change, async () => {
    await stopAddons(app, [name]);
    await swapAndStart(change, addon, set);
    await dropDrafts(change);
  });
}
