import { randomBytes } from 'node:crypto';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { type AddonName, ADDONS, assertInstalled } from '../addons/kinds.ts';
import { type Addon, addonInstance, readAddons, writeAddons } from '../addons/records.ts';
import { ask } from '../apply/ask.ts';
import { PaasError } from '../errors.ts';
import { type App, readAppState } from '../state/app.ts';
import { assignPorts } from '../state/ports.ts';
import { liveRecord } from '../state/releases.ts';
import { haveStopped, supervisorOf } from '../supervisor/index.ts';
import { tryExec } from '../system/exec.ts';
import { remove } from '../system/files.ts';
import { accepts } from '../system/sockets.ts';
import { waitUntil } from '../system/wait.ts';
import type { Change } from './change.ts';
import { settingsOf } from './environment.ts';
import { appScript, asApp, ensureProvisioned, WIPE } from './job.ts';
import { writeLaunchScript } from './scripts.ts';
import { unitSettings } from './unit.ts';

const READY_TIMEOUT_MS = 60_000;

/** Writes one of the add-on's scripts, which holds its password, and returns the file. */
function writeScript(app: App, addon: Addon, file: string, script: string): string {
  const text = `set -e; umask 077; mkdir -p ${addon.name}; cd ${addon.name}\n${ADDONS[addon.name].preamble}\n${script}`;
  const environment = {
    PATH: app.host.path,
    LANG: 'C.UTF-8',
    HOME: app.paths.home,
    PORT: String(addon.port),
    PASSWORD: addon.password,
  };
  return writeLaunchScript(app, file, {
    argv: ['/bin/sh', '-c', text],
    folder: app.paths.dataGate,
    environment,
  });
}

/** Gives `use` a command line that runs the script as the app's user. */
export async function withAddonScript<T>(
  app: App,
  addon: Addon,
  script: string,
  use: (argv: string[]) => Promise<T>,
): Promise<T> {
  const file = writeScript(app, addon, `${addon.name}.${process.pid}.job`, script);
  return use(asApp(app, ['/bin/sh', file])).finally(() => remove(file));
}

async function runScript(app: App, addon: Addon, script: string, inputFile?: string): Promise<void> {
  const stdin = inputFile ? openSync(inputFile, 'r') : 'ignore';
  const { status, stderr } = await withAddonScript(app, addon, script, (argv) =>
    tryExec(argv, { cwd: '/', stdio: [stdin, 'ignore', 'pipe'] }),
  );
  if (stdin !== 'ignore') closeSync(stdin);
  if (status !== 0)
    throw new PaasError(`${addon.name} could not be set up: ${stderr.replaceAll(addon.password, '…')}`);
}

/** Those that run already are left alone. They keep running while the app is stopped. */
export async function startAddons(app: App, addons: Addon[] = readAddons(app)): Promise<void> {
  if (addons.length === 0) return;
  await ensureProvisioned(app);
  for (const addon of addons) writeScript(app, addon, addonInstance(addon), ADDONS[addon.name].serve);
  const release = liveRecord(app, readAppState(app))?.release;
  await ask(app, {
    do: 'start',
    instances: addons.map(addonInstance),
    unit: unitSettings(release && settingsOf(release)),
  });
  for (const addon of addons) {
    const answers = (): Promise<boolean> =>
      runScript(app, addon, ADDONS[addon.name].isReady).then(
        () => true,
        () => false,
      );
    const ready = async (): Promise<boolean> => {
      const [status] = await supervisorOf(app.host).status(app, [addonInstance(addon)]);
      if (status?.state === 'restarting') throw notUp(app, addon);
      return (await accepts('127.0.0.1', addon.port)) && answers();
    };
    if (!(await waitUntil(ready, { timeoutMs: READY_TIMEOUT_MS, pauseMs: 50 }))) throw notUp(app, addon);
  }
}

const notUp = (app: App, { name }: Addon): PaasError =>
  new PaasError(`${name} did not start`, `See why with: logs ${app.name} ${name}`);

/** Creates those of `names` that the app lacks. `dumps` is a folder of dumps to start from. */
export async function ensureAddons(
  { app, report }: Change,
  names: readonly AddonName[] = [],
  dumps?: string,
): Promise<void> {
  for (const name of new Set(names)) {
    if (readAddons(app).some((addon) => addon.name === name)) continue;
    assertInstalled(app.host, name);
    report.step(`Creating ${name}`);
    await ensureProvisioned(app);
    const use = `addon.${name}`;
    const addon = {
      name,
      port: (await assignPorts(app, [use]))[use] ?? 0,
      password: randomBytes(18).toString('hex'),
    };
    const { prepare, load, dumpFile } = ADDONS[name];
    await runScript(app, addon, prepare);
    if (dumps && load.when === 'stopped') await runScript(app, addon, load.script, join(dumps, dumpFile));
    writeAddons(app, [...readAddons(app), addon]);
    await startAddons(app, [addon]);
    if (dumps && load.when === 'running') await runScript(app, addon, load.script, join(dumps, dumpFile));
  }
}

export async function stopAddons(app: App, names: readonly AddonName[]): Promise<void> {
  const instances = names.map((name) => addonInstance({ name }));
  await ask(app, { do: 'stop', instances });
  await waitUntil(() => haveStopped(app, instances), { timeoutMs: READY_TIMEOUT_MS });
  for (const instance of instances) remove(join(app.paths.launch, instance));
}

export async function deleteAddonData(app: App, name: AddonName): Promise<void> {
  await stopAddons(app, [name]);
  await appScript(app, `${WIPE}; wipe "$1"`, join(app.paths.dataGate, name));
}
