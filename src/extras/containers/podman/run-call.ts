import { join } from 'node:path';
import { nameProblem } from '../../../env/limits.ts';
import { OOM_SCORES } from '../../../host/supervisor/systemd/memory.ts';
import { PaasError } from '../../../lib/errors.ts';
import type { AppWithData } from '../../../state/app.ts';
import { isVolume } from '../../../state/containers.ts';
import type { Variables } from '../../../state/names.ts';
import type { Release } from '../../../state/releases.ts';
import type { Container } from '../plan/container.ts';
import { hardwareAddress, HOST_ADDRESS, HOST_NAMES } from '../plan/network.ts';
import { backingServices } from '../plan/services.ts';
import script from './container.sh?raw';
import { type PodmanCall, privateFolder, steersPodman } from './engine.ts';
import { mountSource } from './mounts.ts';

/** podman reads a file of variables line by line, and a line up to 64 kB. */
const fitsOnALine = (value: string): boolean => !/[\r\n]/.test(value) && Buffer.byteLength(value) < 60_000;

export interface Placing {
  /** An earlier container of this name is removed first. */
  name: string;
  /** The server's port that leads to the container's. */
  published?: number;
  /** Where the other services find it. */
  address?: string;
  /** More names, as NAME:ADDRESS. */
  hosts?: string[];
  stdio?: 'pipes' | 'terminal';
}

const flags = (name: string, values: (string | number | false | undefined)[] = []): string[] =>
  values.flatMap((value) => (value ? `--${name}=${value}` : []));

function networkFlags(
  { services }: Release,
  { service, port }: Container,
  { published, address, hosts: more = [] }: Placing,
): string[] {
  const hosts = [
    ...more,
    ...HOST_NAMES.map((name) => `${name}:${HOST_ADDRESS}`),
    ...(service.extraHosts ?? []).map((host) => host.replace(/:host-gateway$/, `:${HOST_ADDRESS}`)),
  ];
  return [
    ...flags('network', [services ? 'paas' : 'slirp4netns']),
    ...flags('ip', [address]),
    ...flags('mac-address', [address && hardwareAddress(address)]),
    ...flags('network-alias', address ? service.aliases : []),
    ...flags('publish', [published && `127.0.0.1:${published}:${port}`]),
    ...flags('add-host', hosts),
    ...flags('hostname', [service.hostname]),
    // As in Docker, any user may listen on port 80.
    '--sysctl=net.ipv4.ip_unprivileged_port_start=0',
  ];
}

function sandboxFlags({ service, init }: Container): string[] {
  return [
    ...flags('init', [init && 'true']),
    ...flags('user', [service.user]),
    ...flags('read-only', [service.readOnly && 'true']),
    ...flags('shm-size', [service.sharedMemoryBytes]),
    ...flags('cap-drop', service.droppedCapabilities),
    ...flags('cap-add', service.addedCapabilities),
    ...flags('security-opt', [service.noNewPrivileges && 'no-new-privileges']),
  ];
}

/** The call that runs one container to its end. No value of a variable is in its arguments. */
export function runCall(
  on: AppWithData,
  release: Release,
  container: Container,
  placing: Placing,
): PodmanCall {
  const { image, service, argv, environment, mounts } = container;
  const { app } = on;
  const own = privateFolder(app, placing.name);
  const files: Variables = {};
  const mountFlags = mounts.map((mount, index) => {
    if (mount.kind === 'tmpfs') return `--tmpfs=${mount.target}:rw,exec,mode=1777`;
    if (mount.kind === 'scratch') return `--volume=${mount.target}`;
    const source = mountSource(on, release.build, mount) ?? join(own, `text-${index}`);
    if (mount.kind === 'text') files[source] = mount.source;
    return `--volume=${source}:${mount.target}${mount.readOnly ? ':ro' : ''}`;
  });

  const variables = Object.entries(environment);
  const inherited = variables.filter(([, value]) => !fitsOnALine(value));
  const [clash] = inherited.find(([name]) => steersPodman(name) || nameProblem(name)) ?? [];
  if (clash)
    throw new PaasError(
      `in a container, ${clash} must be one line of at most 60 kB`,
      'Shorten it, or rename it.',
    );
  files[join(own, 'env')] = variables
    .flatMap(([name, value]) => (fitsOnALine(value) ? `${name}=${value}\n` : []))
    .join('');

  const options = [
    ...[
      '--rm',
      '--replace',
      `--name=${placing.name}`,
      '--pull=never',
      '--log-driver=none',
      '--http-proxy=false',
    ],
    // paas runs the check and mounts the volumes itself.
    ...['--no-healthcheck', '--image-volume=ignore'],
    ...flags('label', [mounts.some(isVolume) && VOLUMES_LABEL]),
    ...flags('interactive', [placing.stdio && 'true']),
    ...flags('tty', [placing.stdio === 'terminal' && 'true']),
    ...flags('workdir', [service.folder]),
    `--env-file=${join(own, 'env')}`,
    ...flags(
      'env',
      inherited.map(([name]) => name),
    ),
    ...networkFlags(release, container, placing),
    ...sandboxFlags(container),
    ...mountFlags,
    `--entrypoint=${JSON.stringify(argv)}`,
  ];
  const signal = (service.stopSignal ?? image.stopSignal).toUpperCase().replace(/^SIG/, '');
  const isDatabase = service.isExclusive && backingServices(release).includes(service.name);
  const score = isDatabase ? OOM_SCORES.database : OOM_SCORES.app;
  return {
    script,
    call: ['run_container', own, signal, release.services ? 'yes' : '', String(score), ...options, image.id],
    // By these two, a new engine and a restore find what they have to end.
    variables: {
      ...Object.fromEntries(inherited),
      PAAS_CONTAINER_OF: app.paths.engine,
      DATA_ROOT: app.paths.data,
    },
    files,
    adopts: !placing.stdio,
  };
}

/** On the containers that a backup pauses. */
export const VOLUMES_LABEL = 'paas.volumes';
