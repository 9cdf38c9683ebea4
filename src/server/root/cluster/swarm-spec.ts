import type { SwarmServicePlan } from '../../../host/spool/cluster.ts';
import type { App } from '../../../state/app.ts';
import { BUSYBOX, clusterRegistryOf, requireCluster, swarmName } from '../../../state/cluster.ts';
import type { Instance } from '../../../state/instances.ts';
import {
  APP_LABEL,
  CHANGED_LABEL,
  commonSpec,
  DRAINED_LABEL,
  INSTANCE_LABEL,
  type Labels,
  nanoseconds,
  networkName,
} from './swarm.ts';

/** Swarm's limit is 500 kB. */
const SECRET_BYTES = 400_000;
const SCRIPT_FOLDER = '/.paas/script';
const CHECK_SECONDS = 2;

/** podman gives neither. */
const NEVER_GIVEN = ['CAP_NET_RAW', 'CAP_MKNOD'];

export const MAY_RUN = [`node.labels.${DRAINED_LABEL}!=true`];

/** Swarm would read users' text as a template. */
const literal = (text: string): string => text.replaceAll('{{', '{{"{{"}}');

export interface SecretFile {
  target: string;
  content: Buffer;
}

export function secretFiles({ script, files }: SwarmServicePlan): SecretFile[] {
  const bytes = Buffer.from(script);
  const pieces = Array.from({ length: Math.ceil(bytes.length / SECRET_BYTES) }, (_, index) => ({
    target: `${SCRIPT_FOLDER}/${index}`,
    content: bytes.subarray(index * SECRET_BYTES, (index + 1) * SECRET_BYTES),
  }));
  return [
    ...pieces,
    ...files.flatMap(({ target, text }) => (text ? { target, content: Buffer.from(text) } : [])),
  ];
}

function mountsOf({ files, folders }: SwarmServicePlan): object[] {
  const bound = (Source: string, target: string): object => ({
    Type: 'bind',
    Source,
    Target: literal(target),
    ReadOnly: true,
  });
  return [
    bound(BUSYBOX.onNode, BUSYBOX.inContainer),
    // A secret cannot be empty.
    ...files.flatMap(({ target, text }) => (text ? [] : bound('/dev/null', target))),
    ...folders.map(({ target, inMemory, readOnly, bytes }) => ({
      Type: inMemory ? 'tmpfs' : 'volume',
      Target: literal(target),
      ReadOnly: readOnly,
      TmpfsOptions: inMemory ? { Mode: 0o1777, SizeBytes: bytes } : undefined,
    })),
  ];
}

const scriptCall = (verb: string): string[] => [
  ...[BUSYBOX.inContainer, 'sh', '-c', `eval "$(${BUSYBOX.inContainer} cat ${SCRIPT_FOLDER}/*)"`],
  ...['paas', verb],
];

/** Docker's first check comes one interval after the start, and until it passes the process is not in the DNS. */
function healthCheck({ check }: SwarmServicePlan): object {
  if (!check) return { Test: ['NONE'] };
  return {
    Test: ['CMD', ...scriptCall('check')],
    Interval: nanoseconds(CHECK_SECONDS),
    Timeout: nanoseconds(check.timeout),
    StartPeriod: nanoseconds(check.atStart),
    Retries: Math.max(Math.ceil(check.later / CHECK_SECONDS), 1),
  };
}

function secretFile({ files }: SwarmServicePlan, target: string): object {
  const { uid = 0, gid = 0, mode = 0o444 } = files.find((file) => file.target === target)?.grant ?? {};
  return { Name: target, UID: String(uid), GID: String(gid), Mode: mode };
}

export function serviceLabels(app: App, instance: Instance): Labels {
  return {
    [APP_LABEL]: app.name,
    [INSTANCE_LABEL]: JSON.stringify(instance),
    [CHANGED_LABEL]: String(Date.now()),
  };
}

export function serviceSpec(
  app: App,
  network: string,
  service: SwarmServicePlan,
  secrets: { id: string; name: string; target: string }[],
): object {
  const { instance, memoryBytes, cpuPercent } = service;
  const container = {
    Image: `${clusterRegistryOf(requireCluster(app.host))}/${app.name}@${service.image}`,
    Labels: { [APP_LABEL]: app.name, [INSTANCE_LABEL]: instance.name },
    Command: scriptCall('start'),
    Env: [
      'PAAS_REPLICA={{.Task.Slot}}',
      ...(service.init === 'signals-all' ? ['TINI_KILL_PROCESS_GROUP=1'] : []),
    ],
    User: service.user,
    Dir: service.folder,
    Hostname: service.hostname,
    Hosts: service.hosts.map((pair) => pair.join(' ')),
    Init: service.init !== 'none',
    ReadOnly: service.readOnly,
    StopSignal: service.stopSignal,
    StopGracePeriod: nanoseconds(instance.stopTimeout),
    CapabilityDrop: [...new Set([...NEVER_GIVEN, ...service.droppedCapabilities])],
    Mounts: mountsOf(service),
    Healthcheck: healthCheck(service),
    Secrets: secrets.map(({ id, name, target }) => ({
      SecretID: id,
      SecretName: name,
      File: secretFile(service, target),
    })),
  };
  const limits = { MemoryBytes: memoryBytes, NanoCPUs: cpuPercent && nanoseconds(cpuPercent / 100) };
  return {
    Name: swarmName(app, instance.name),
    Labels: serviceLabels(app, instance),
    Mode: { Replicated: { Replicas: instance.replicas } },
    ...commonSpec(
      networkName(app, network),
      service.aliases,
      { ContainerSpec: container, Resources: { Limits: limits } },
      MAY_RUN,
    ),
  };
}
