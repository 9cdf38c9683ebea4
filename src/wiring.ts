import type { Extras } from './deploy/interfaces/extras.ts';
import { ADDON_INTERNALS, addonDataCommands } from './extras/addons/commands/data.ts';
import { addonCommands } from './extras/addons/commands/servers.ts';
import { addonProcesses, addonVariables } from './extras/addons/records.ts';
import { BACKUP_INTERNALS, backupCommands } from './extras/backup/commands.ts';
import { nodeCommands } from './extras/cluster/commands.ts';
import { onCluster } from './extras/cluster/run/runner.ts';
import { CLUSTER_COMMANDS } from './extras/cluster/setup/commands.ts';
import { addContainers, asImages } from './extras/containers/build/method.ts';
import { containerCommands } from './extras/containers/commands.ts';
import { dependenciesOf } from './extras/containers/dependencies.ts';
import { inContainers } from './extras/containers/podman/runner.ts';
import { fileCommands } from './extras/files/commands.ts';
import { FORGE_INTERNALS, webhookCommands } from './extras/forge/commands.ts';
import { metricsCommands, MONITORING_INTERNALS } from './extras/monitoring/commands.ts';
import { MOVE_COMMANDS, MOVE_INTERNALS } from './extras/move/commands.ts';
import { PIKU_COMMANDS } from './extras/piku/commands.ts';
import { portCommands } from './extras/ports/commands.ts';
import { SLEEP_INTERNALS } from './extras/sleep/commands.ts';
import type { ExtraChores } from './server/chores/chore.ts';
import type { Check } from './server/doctor/finding.ts';
import type { Listener } from './server/serve/serve.ts';
import type { SetupStep } from './server/setup/options.ts';
import type { Host } from './state/host.ts';
import { ADDON_NAMES } from './state/names.ts';

// The one file outside extras/ that names an extra. Every command loads it, so it imports at once only what is asked
// for without waiting, and the rest when that is first called.

type Call = (...args: never[]) => unknown;
type Late<F> = F extends (...args: infer Args) => infer Result
  ? (...args: Args) => Promise<Awaited<Result>>
  : never;

/** Stands in for an object of functions, such as a module, and loads it at the first call. */
function late<Loaded extends object>(
  load: () => Promise<Loaded>,
): { [Name in keyof Loaded]: Late<Loaded[Name]> } {
  let loaded: Loaded | undefined;
  const get =
    (_: object, name: string) =>
    async (...args: never[]): Promise<unknown> =>
      ((loaded ??= await load())[name as keyof Loaded] as Call)(...args);
  return new Proxy({}, { get }) as never;
}

const addonServers = late(() => import('./extras/addons/servers.ts'));
const addonSwap = late(() => import('./extras/addons/replace/swap.ts'));
const restore = late(() => import('./extras/backup/restore/switch.ts'));
const clusterChores = late(() => import('./extras/cluster/chores.ts'));
const readiness = late(() => import('./extras/containers/readiness.ts'));
const portsRelay = late(() => import('./extras/ports/relay.ts'));

export const EXTRAS: Extras = {
  runners: [inContainers, onCluster],
  builders: [asImages],
  releaseSteps: [
    addContainers,
    async (attempt, parsed) =>
      parsed.settings.PAAS_CLUSTER
        ? (await import('./extras/cluster/admission.ts')).admitToCluster(attempt, parsed)
        : parsed,
  ],
  recoveries: {
    beforeProcesses: [
      { run: restore.finishRestore, isPrerequisite: true },
      { run: addonSwap.finishSwap, isPrerequisite: true },
      // The app may need them to boot, but is started even if they are not.
      { run: addonServers.startAddons },
    ],
    afterProcesses: [{ run: restore.undoRestore }, { run: addonSwap.dropDrafts }],
  },
  teardown: {
    stop: [
      portsRelay.stopRelay,
      late(() => import('./extras/cluster/run/relays.ts')).closeIdleRelays,
      late(() => import('./extras/containers/podman/engine.ts')).endContainers,
      (app) => addonServers.stopAddons(app, ADDON_NAMES),
    ],
    beforeDestroy: [late(() => import('./extras/forge/webhook.ts')).removeWebhook],
    afterDestroy: [
      clusterChores.abandonImages,
      late(() => import('./extras/backup/lineage.ts')).rememberLineage,
    ],
  },
  addons: { variables: addonVariables, processes: addonProcesses, ensure: addonServers.ensureAddons },
  services: {
    dependenciesOf,
    answeringTypes: late(() => import('./extras/containers/podman/helpers.ts')).answeringTypes,
    waitUntilReady: readiness.waitUntilReady,
    waitUntilUsable: readiness.waitUntilUsable,
  },
  mounts: late(async () => (await import('./extras/containers/persist.ts')).mounts),
  cluster: late(async () => (await import('./extras/cluster/supervisor.ts')).swarm),
  sleep: {
    wake: late(() => import('./extras/sleep/wake.ts')).wake,
    mayWakeBeside: late(() => import('./extras/sleep/beside.ts')).mayWakeBeside,
  },
  toolchainsFor: late(() => import('./extras/toolchains/provider.ts')).toolchainsFor,
  followPorts: portsRelay.followPorts,
  retained: late(() => import('./extras/backup/restore/replaced.ts')).retainedByRestore,
};

/** By the section of the help that they end. `local` is for the server's own shell, and units start `internal`. */
export const EXTRA_COMMANDS = {
  apps: fileCommands,
  processes: metricsCommands,
  releases: [...containerCommands, ...webhookCommands],
  domains: portCommands,
  data: [...addonCommands, ...addonDataCommands, ...backupCommands],
  server: nodeCommands,
  local: [...MOVE_COMMANDS, ...PIKU_COMMANDS, ...CLUSTER_COMMANDS],
  internal: [
    ...ADDON_INTERNALS,
    ...BACKUP_INTERNALS,
    ...FORGE_INTERNALS,
    ...MONITORING_INTERNALS,
    ...MOVE_INTERNALS,
    ...SLEEP_INTERNALS,
  ],
};

export async function extraChores(): Promise<ExtraChores> {
  const { forEachApp } = await import('./server/chores/chore.ts');
  const engine = late(() => import('./extras/containers/chores.ts'));
  const server = late(() => import('./extras/monitoring/alerts/server.ts'));
  const watch = late(() => import('./extras/monitoring/alerts/watch.ts'));
  return {
    first: [
      late(() => import('./extras/monitoring/metrics/take.ts')).takeSamples,
      server.watchNginx,
      server.watchUnits,
      watch.watchDisks,
      watch.watchProcesses,
      late(() => import('./extras/monitoring/alerts/memory.ts')).watchMemory,
      forEachApp(late(() => import('./extras/sleep/fall-asleep.ts')).sleepIfIdle, 16),
    ],
    everyMinute: [
      forEachApp(late(() => import('./extras/forge/answer-calls.ts')).resumeCalls),
      forEachApp(late(() => import('./extras/backup/chores.ts')).startDueBackup),
      forEachApp(late(() => import('./extras/addons/replace/migrate.ts')).migrateIfNeeded),
      forEachApp(late(() => import('./extras/data-sets/sets.ts')).dropExpiredSets),
      forEachApp(engine.stopLeftEngine),
      forEachApp(clusterChores.keepOnCluster),
      forEachApp(late(() => import('./extras/ports/upkeep.ts')).reopenPorts),
      clusterChores.collectRegistryGarbage,
      late(() => import('./extras/toolchains/chores.ts')).removeUnusedToolchains,
    ],
    // Closing the relays ends a process that podman would be kept for.
    afterChange: [clusterChores.clearUpCluster, engine.clearUpImages],
    sendAlerts: late(() => import('./extras/monitoring/alerts/deliver.ts')).deliverAlerts,
  };
}

export const extraChecks = async (host: Host): Promise<Check[]> => [
  ...(await import('./extras/addons/checks.ts')).addonChecks(host),
  ...(await import('./extras/toolchains/checks.ts')).toolchainChecks(host),
  ...(await import('./extras/files/checks.ts')).fileChecks(host),
  ...(await import('./extras/backup/checks.ts')).backupChecks(host),
  ...(await import('./extras/containers/checks.ts')).containerChecks(host),
  ...(await import('./extras/cluster/checks.ts')).clusterChecks(host),
  ...(await import('./extras/ports/upkeep.ts')).portChecks(host),
];

export const extraSetup = async (): Promise<SetupStep[]> => [
  (await import('./extras/containers/setup.ts')).setUpContainers,
  (await import('./extras/toolchains/setup.ts')).setUpToolchains,
  (await import('./extras/monitoring/setup.ts')).setUpAlerts,
  (await import('./extras/backup/setup.ts')).setUpOffsite,
];

export async function extraListeners(host: Host): Promise<Listener[]> {
  const { createWaker, WAKER_BACKLOG } = await import('./extras/sleep/waker.ts');
  const { createReceiver } = await import('./extras/forge/receiver.ts');
  const { startWorkers } = await import('./extras/forge/answer-calls.ts');
  return [
    { server: createWaker(host), port: 'wakerPort', backlog: WAKER_BACKLOG },
    { server: createReceiver(host.paths), port: 'webhookPort', poll: () => startWorkers(host) },
  ];
}
