import { randomBytes } from 'node:crypto';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { appScript, asApp, ensureProvisioned, shellCall } from '../../deploy/as-app/app-user.ts';
import { type Invocation, writeLaunchScript } from '../../deploy/as-app/launch-script.ts';
import type { Change } from '../../deploy/change/change.ts';
import { settingsOf } from '../../deploy/plan/environment.ts';
import { unitSettings } from '../../deploy/plan/unit-settings.ts';
import { ask } from '../../host/spool/ask.ts';
import { haveStopped, supervisorOf } from '../../host/supervisor/index.ts';
import { explain, PaasError } from '../../lib/errors.ts';
import { feed } from '../../lib/system/exec.ts';
import { remove } from '../../lib/system/files.ts';
import { accepts } from '../../lib/system/sockets.ts';
import { patience, ranOutAfter, waitUntil } from '../../lib/system/wait.ts';
import { shellJoin } from '../../lib/text/shell.ts';
import { type App, type AppWithData, readAppState } from '../../state/app.ts';
import type { AddonName, Variables } from '../../state/names.ts';
import { assignPorts } from '../../state/ports.ts';
import { liveRecord } from '../../state/releases.ts';
import type { Locale } from './dumps/postgres-locale.ts';
import { ADDONS, assertInstalled } from './kinds/index.ts';
import type { Dumps } from './kinds/kind.ts';
import { type Addon, addonInstance, addonsOf, bothInstances, variableOf, writeAddons } from './records.ts';
import servers from './servers.sh?raw';

const READY_TIMEOUT_MS = 60_000;

/** For a new database: 16 MB on a server with 1 GB, up to the databases' own default on one with 8 GB. */
export const bufferMegabytes = (ram: number): number =>
  Math.min(Math.max(Math.round(ram / 1024 ** 3), 1), 8) * 16;

interface CallOptions {
  /** Beside DATA_ROOT. */
  folder?: string;
  /** More functions. */
  script?: string;
  environment?: Variables;
}

/** Calls one of the add-on's functions in its folder. */
export function addonCall(
  { app, data }: AppWithData,
  addon: Addon,
  call: string[],
  options: CallOptions = {},
): Invocation {
  const filter = `filter() { ${shellJoin(app.host.command)} filter-dump "$@"; }`;
  const script = [filter, servers, ADDONS[addon.name].script, options.script ?? ''].join('\n');
  return {
    argv: shellCall(script, 'in_folder', options.folder ?? addon.name, ...call),
    folder: data.folder,
    environment: {
      PATH: app.host.path,
      LANG: 'C.UTF-8',
      HOME: app.paths.home,
      PORT: String(addon.port),
      PASSWORD: addon.password,
      BUFFER_MB: String(bufferMegabytes(totalmem())),
      ...options.environment,
    },
  };
}

/** Returns the file, which holds the password. */
const writeScript = (target: AppWithData, addon: Addon, file: string, call: string[]): string =>
  writeLaunchScript(target.app, file, addonCall(target, addon, call));

let scriptCount = 0;

/** Gives `use` a command line that makes the call as the app's user. */
export async function withAddonScript<T>(
  target: AppWithData,
  addon: Addon,
  call: string[],
  use: (argv: string[]) => Promise<T>,
): Promise<T> {
  const file = writeScript(target, addon, `${addon.name}.${process.pid}-${++scriptCount}.job`, call);
  return use(asApp(target.app, ['/bin/sh', file])).finally(() => remove(file));
}

export async function runScript(
  target: AppWithData,
  addon: Addon,
  call: string | string[],
  input: AsyncIterable<Buffer> = Readable.from([]),
  signal?: AbortSignal,
): Promise<string> {
  try {
    return await withAddonScript(target, addon, [call].flat(), (argv) => feed(argv, input, signal));
  } catch (error) {
    signal?.throwIfAborted();
    throw new PaasError(
      `${addon.name} could not be set up: ${explain(error).message.replaceAll(addon.password, '…')}`,
    );
  }
}

/** Whether one of the add-on's functions succeeds. */
export const holds = (target: AppWithData, addon: Addon, call: string): Promise<boolean> =>
  runScript(target, addon, call).then(
    () => true,
    () => false,
  );

/** Of the database `app`, if the app has not dropped that. */
export async function localeOf(target: AppWithData, postgres: Addon): Promise<Locale | undefined> {
  const json = await runScript(target, postgres, 'locale_of_app');
  return json.trim() ? (JSON.parse(json) as Locale) : undefined;
}

/** Those that run already are left alone. They keep running while the app is stopped. */
export async function startAddons(target: AppWithData, addons: Addon[] = addonsOf(target)): Promise<void> {
  const { app } = target;
  if (addons.length === 0) return;
  await ensureProvisioned(app);
  for (const addon of addons) writeScript(target, addon, addonInstance(addon), ['serve']);
  const release = liveRecord(app, readAppState(app))?.release;
  await ask(app, {
    do: 'start',
    instances: addons.map(addonInstance),
    unit: unitSettings(release && settingsOf(release)),
  });
  for (const addon of addons) {
    const ready = async (): Promise<boolean> => {
      const [status] = await supervisorOf(app.host).status(app, [addonInstance(addon)]);
      if (status?.state === 'restarting') throw notUp(app, addon);
      return (await accepts('127.0.0.1', addon.port)) && holds(target, addon, 'is_ready');
    };
    const timeoutMs = patience(READY_TIMEOUT_MS);
    if (!(await waitUntil(ready, { timeoutMs, pauseMs: 50 })))
      throw notUp(app, addon, `: ${ranOutAfter(timeoutMs)}`);
  }
}

const notUp = (app: App, { name }: Addon, cause = ''): PaasError =>
  new PaasError(`${name} did not start${cause}`, `See why with: logs ${app.name} ${name}`);

/** Creates those of `names` that the app lacks, and returns whether there were any. */
export async function ensureAddons(
  change: Change,
  names: readonly AddonName[] = [],
  locale?: string,
): Promise<boolean> {
  const lacking = [...new Set(names)].filter(
    (name) => !addonsOf(change).some((addon) => addon.name === name),
  );
  for (const name of lacking) {
    change.report.step(`Creating ${name}`);
    await createAddon(change, name, { locale });
  }
  return lacking.length > 0;
}

/** Takes over files that are there. `beside` is a server of this kind that goes on running, `former` one whose URL it takes over, and `parts` has dumps to load. */
export async function createAddon(
  change: Change,
  name: AddonName,
  {
    beside,
    former,
    parts,
    isSecond,
    locale = '',
  }: { beside?: Addon; former?: Addon; parts?: Dumps; isSecond?: boolean; locale?: string } = {},
): Promise<void> {
  const { app, report, signal } = change;
  assertInstalled(app.host, name);
  await ensureProvisioned(app);
  const slot = beside && !beside.slot ? 'b' : former?.slot;
  const use = `addon.${name}${slot ? '.b' : ''}`;
  const port = (await assignPorts(app, [use]))[use] ?? 0;
  const password = (beside ?? former)?.password ?? randomBytes(18).toString('hex');
  const isTaken = addonsOf(change).some((other) => variableOf(other) === ADDONS[name].variable);
  const addon: Addon = { name, port, password, slot, isSecond: isSecond || isTaken || undefined };
  const steps = ADDONS[name].loads.filter(
    ({ part, unless }) => parts?.has(part) && !(unless && parts.has(unless)),
  );
  const load = async (when: 'stopped' | 'running'): Promise<void> => {
    for (const step of steps.filter((one) => one.when === when)) {
      const forTheLastTime = step === steps.findLast(({ part }) => part === step.part);
      const notes = await runScript(
        change,
        addon,
        step.call,
        parts?.read(step.part, { forTheLastTime }),
        signal,
      );
      notes.split('\n').filter(Boolean).forEach(report.warn);
    }
  };
  await runScript(change, addon, ['prepare', locale]);
  await load('stopped');
  writeAddons(change, [...addonsOf(change), addon]);
  await startAddons(change, [addon]);
  await runScript(change, addon, 'furnish');
  await load('running');
}

/** Stops the servers of these kinds, in either slot, except those in `spared`. */
export async function stopAddons(app: App, names: readonly AddonName[], spared: Addon[] = []): Promise<void> {
  const instances = names.flatMap(bothInstances).filter((name) => !spared.map(addonInstance).includes(name));
  const stopped = (timeoutMs: number): Promise<boolean> =>
    waitUntil(() => haveStopped(app, instances), { timeoutMs });
  await ask(app, { do: 'stop', instances });
  if (!(await stopped(READY_TIMEOUT_MS))) {
    await ask(app, { do: 'kill', instances });
    await stopped(READY_TIMEOUT_MS);
  }
  for (const instance of instances) remove(join(app.paths.launch, instance));
}

export async function deleteAddonData(app: App, name: AddonName): Promise<void> {
  await stopAddons(app, [name]);
  await appScript(app, servers, 'delete_data', app.paths.dataFolder, name);
}
