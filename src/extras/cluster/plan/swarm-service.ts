import type { ParsedRelease } from '../../../deploy/plan/environment.ts';
import { mountsOf } from '../../../deploy/plan/address.ts';
import { probeHeaders } from '../../../deploy/plan/routing.ts';
import type { Settings } from '../../../env/settings.ts';
import { limitFor } from '../../../env/values.ts';
import type { SwarmServicePlan } from '../../../host/spool/cluster.ts';
import type { App } from '../../../state/app.ts';
import { type Instance, isWeb, type Process } from '../../../state/instances.ts';
import type { Release } from '../../../state/releases.ts';
import { isBackend } from '../../containers/plan/calls.ts';
import { type Container, planContainer } from '../../containers/plan/container.ts';
import { planFolderContainer } from './folder.ts';
import { type CheckCall, containerScript } from './script.ts';

/** For PAAS_HEALTH_PATH, in seconds. */
const PATH_CHECK = { holdsFor: 10, later: 30, timeout: 10 };

export const planClusterContainer = (app: App, release: Release, instance: Process): Container =>
  release.build.containers
    ? planContainer(app, release, instance)
    : planFolderContainer(app, release, instance);

/** What keeps a process from getting requests before it can take them, also one that Swarm starts by itself. */
function planCheck(
  app: App,
  { release, settings }: ParsedRelease,
  instance: Instance,
  { check, port }: Container,
): (CheckCall & NonNullable<SwarmServicePlan['check']>) | undefined {
  const atStart = settings.PAAS_HEALTH_TIMEOUT + (check?.startPeriod ?? 0);
  if (isWeb(instance) && settings.PAAS_HEALTH_PATH) {
    const headers = Object.entries(
      probeHeaders({ mounts: mountsOf(app, settings), httpsOnly: settings.NGINX_HTTPS_ONLY }),
    );
    const request = [
      `GET ${settings.PAAS_HEALTH_PATH} HTTP/1.1`,
      ...headers.map((pair) => pair.join(': ')),
      'Connection: close\r\n\r\n',
    ];
    return {
      ...PATH_CHECK,
      atStart,
      isOurs: true,
      call: ['paas_answers', String(port), request.join('\r\n')],
    };
  }
  const isAwaited = release.services?.some(({ dependsOn }) => dependsOn[instance.type] === 'service_healthy');
  if (check && (isWeb(instance) || isAwaited)) {
    const later = check.interval * check.retries;
    // Only a web process is restarted for failing later on.
    const holdsFor = isWeb(instance) ? Math.ceil(check.interval) : 0;
    return { call: check.argv, isOurs: false, holdsFor, atStart, later, timeout: check.timeout };
  }
  if (isBackend(release, instance.type))
    return { ...PATH_CHECK, holdsFor: 0, atStart: 60, isOurs: true, call: ['paas_listens'] };
  return undefined;
}

/** Nothing that is written on the cluster lasts, so a write to what should last fails, unless the app has said that it may be lost. */
function planFolders(
  { mounts, service }: Container,
  { PAAS_CLUSTER_WITHOUT_FILES }: Settings,
): SwarmServicePlan['folders'] {
  const folders = mounts.flatMap(({ kind, target, tmpfs, readOnly }): SwarmServicePlan['folders'] => {
    if (kind === 'text' || kind === 'persisted') return [];
    return [
      {
        target,
        inMemory: kind === 'data' || kind === 'tmpfs',
        readOnly: kind === 'data' ? !PAAS_CLUSTER_WITHOUT_FILES : kind === 'tmpfs' && Boolean(readOnly),
        ...(tmpfs?.bytes && { bytes: tmpfs.bytes }),
      },
    ];
  });
  // podman gives these to a container that is read-only.
  const scratch = service.readOnly
    ? ['/tmp', '/var/tmp'].filter((path) => !folders.some(({ target }) => target === path))
    : [];
  return [
    ...folders,
    ...scratch.map((target) => ({ target, inMemory: true })),
    ...(service.sharedMemoryBytes
      ? [{ target: '/dev/shm', inMemory: true, bytes: service.sharedMemoryBytes }]
      : []),
  ];
}

export function planSwarmService(app: App, parsed: ParsedRelease, instance: Instance): SwarmServicePlan {
  const { release, settings } = parsed;
  const container = planClusterContainer(app, release, instance);
  const { service, image, mounts, init } = container;
  const check = planCheck(app, parsed, instance, container);
  const hosts = (service.extraHosts ?? []).map((host): [string, string] => [
    host.slice(host.indexOf(':') + 1),
    host.slice(0, host.indexOf(':')),
  ]);
  return {
    instance,
    image: release.cluster?.images[service.image] ?? '',
    script: containerScript(container, instance.type, check),
    files: mounts.flatMap(({ kind, target, source, grant }) =>
      kind === 'text'
        ? { target, text: source, ...(grant && { grant: { ...grant, mode: grant.mode & 0o777 } }) }
        : [],
    ),
    folders: planFolders(container, settings),
    ...{ user: service.user, folder: service.folder, hostname: service.hostname, aliases: service.aliases },
    hosts: hosts.filter(([address]) => address !== 'host-gateway'),
    // On one server, systemd signals every process of a folder's command.
    init: !init ? 'none' : release.build.containers ? 'signals-first' : 'signals-all',
    stopSignal: service.stopSignal ?? image.stopSignal,
    readOnly: Boolean(service.readOnly),
    droppedCapabilities: service.droppedCapabilities ?? [],
    memoryBytes: limitFor(instance.type, settings.PAAS_MEMORY_MAX),
    cpuPercent: limitFor(instance.type, settings.PAAS_CPU_MAX),
    check: check ? { atStart: check.atStart, later: check.later, timeout: check.timeout } : null,
  };
}
