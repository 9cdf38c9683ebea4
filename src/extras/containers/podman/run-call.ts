import { join } from 'node:path';
import { nameProblem } from '../../../env/limits.ts';
import { OOM_SCORES } from '../../../host/supervisor/systemd/memory.ts';
import { PaasError } from '../../../lib/errors.ts';
import { SCRIPT_PATH } from '../../../lib/system/namespaces.ts';
import type { AppWithData } from '../../../state/app.ts';
import { type ContainerMount, isVolume, USUAL_GRANT } from '../../../state/containers.ts';
import type { Forward } from '../../../state/instances.ts';
import type { Variables } from '../../../state/names.ts';
import type { Release } from '../../../state/releases.ts';
import type { Container } from '../plan/container.ts';
import { hardwareAddress, HOST_ADDRESS, HOST_NAMES, SERVICE_DNS } from '../plan/network.ts';
import { backingServices } from '../plan/services.ts';
import script from './container.sh?raw';
import { type PodmanCall, privateFolder, steersPodman } from './engine.ts';
import { mountSource } from './mounts.ts';
import networkScript from './network.sh?raw';

/** podman reads a file of variables line by line, and a line up to 64 kB. */
const fitsOnALine = (value: string): boolean => !/[\r\n]/.test(value) && Buffer.byteLength(value) < 60_000;

export interface Placing {
  /** An earlier container of this name is removed first. */
  name: string;
  /** The server's port that leads to the container's. */
  published?: number;
  /** Where the other services find it. */
  address?: string;
  /** If that is not its own address, but one that leads to it. */
  front?: { address: string; drainSeconds: number };
  forwards?: Forward[];
  /** The container whose network it shares. */
  owner?: string;
  /** Set if it is done once it exits with 0. */
  job?: string;
  /** More names, as NAME:ADDRESS. */
  hosts?: string[];
  stdio?: 'pipes' | 'terminal';
}

const flags = (name: string, values: (string | number | false | undefined)[] = []): string[] =>
  values.flatMap((value) => (value ? `--${name}=${value}` : []));

const addressFlags = (address: string, aliases: string[]): string[] => [
  ...[`--ip=${address}`, `--mac-address=${hardwareAddress(address)}`],
  ...flags('network-alias', aliases),
];

/**
 * Docker's name server is at 127.0.0.11, and nginx configs name it. podman's closes its port whenever a container comes
 * or goes, and a lookup that is refused fails, while one that is lost is sent again.
 */
const NAME_SERVER_HOOK = `pid=$(sed -n 's/.*"pid": *\\([0-9]*\\).*/\\1/p'); nsenter --target "$pid" --net iptables-restore <<END || true
*nat
-A OUTPUT -d 127.0.0.11 -p udp --dport 53 -j DNAT --to-destination ${SERVICE_DNS}
-A OUTPUT -d 127.0.0.11 -p tcp --dport 53 -j DNAT --to-destination ${SERVICE_DNS}
-A POSTROUTING -s 127.0.0.0/8 -d ${SERVICE_DNS} -j MASQUERADE
COMMIT
*filter
-A INPUT -s ${SERVICE_DNS},127.0.0.11 -p icmp --icmp-type port-unreachable -j DROP
COMMIT
END`;

/** Adds the files that they name. */
function nameServerFlags(own: string, { image, mounts, service }: Container, files: Variables): string[] {
  const env = [`PATH=${SCRIPT_PATH}`, `XTABLES_LOCKFILE=${join(own, 'xtables.lock')}`];
  const hook = { path: '/bin/sh', args: ['sh', '-c', NAME_SERVER_HOOK], env };
  files[join(own, 'hooks/dns.json')] = JSON.stringify({
    version: '1.0.0',
    hook,
    when: { always: true },
    stages: ['createRuntime'],
  });
  // podman 4.3 adds the server's own, which would deny that a service exists. Both kinds of libc try again after a second.
  files[join(own, 'resolv.conf')] =
    `nameserver ${SERVICE_DNS}\noptions edns0 ndots:0 attempts:5 timeout:${image.hasMusl ? 5 : 1}\n`;
  const hasOwn = mounts.some(({ target }) => target === '/etc/resolv.conf');
  return [
    ...(service.sidecarOf
      ? []
      : [`--hooks-dir=${join(own, 'hooks')}`, '--sysctl=net.ipv4.conf.all.route_localnet=1']),
    ...(hasOwn ? [] : [`--volume=${join(own, 'resolv.conf')}:/etc/resolv.conf`]),
  ];
}

function networkFlags(
  { services }: Release,
  { service, port }: Container,
  { published, address, front, forwards = [], hosts: more = [] }: Placing,
): string[] {
  // run_container adds what it takes from the owner.
  if (service.sidecarOf) return ['--no-hosts'];
  if (service.isOffline) return ['--network=none', ...flags('hostname', [service.hostname])];
  const hosts = [
    ...more,
    // It may listen at its own name.
    ...(front ? service.aliases.map((alias) => `${alias}:${address}`) : []),
    ...HOST_NAMES.map((name) => `${name}:${HOST_ADDRESS}`),
    ...(service.extraHosts ?? []).map((host) => host.replace(/:host-gateway$/, `:${HOST_ADDRESS}`)),
  ];
  return [
    ...flags('network', [services ? 'paas' : 'slirp4netns']),
    ...(address ? addressFlags(address, front ? [] : service.aliases) : []),
    ...flags('publish', [published && `127.0.0.1:${published}:${port}`]),
    ...forwards.map(({ port, inside, protocol }) => `--publish=127.0.0.1:${port}:${inside}/${protocol}`),
    ...flags('add-host', hosts),
    ...flags('hostname', [service.hostname]),
    // As in Docker, any user may listen on port 80.
    '--sysctl=net.ipv4.ip_unprivileged_port_start=0',
  ];
}

/** podman 4.3 takes no uid or gid here. It can give the folder to the container's user, and for any other it is left open. */
function tmpfsFlag({ target, readOnly, tmpfs }: ContainerMount, { owner }: Container): string {
  const { bytes, mode = 0o1777, uid = 0, gid = 0 } = tmpfs ?? {};
  const [isRoots, isUsers] = [
    uid + gid === 0,
    owner.startsWith(`${uid}:`) || (uid === 0 && owner.endsWith(`:${gid}`)),
  ];
  const options = [
    ...[readOnly ? 'ro' : 'rw', 'exec', `mode=${(isRoots || isUsers ? mode : 0o1777).toString(8)}`],
    ...[bytes && `size=${bytes}`, tmpfs && 'notmpcopyup', !isRoots && isUsers && 'U'],
  ];
  return `--tmpfs=${target}:${options.filter(Boolean).join()}`;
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
    if (mount.kind === 'tmpfs') return tmpfsFlag(mount, container);
    if (mount.kind === 'scratch') return `--volume=${mount.target}`;
    const source = mountSource(on, release.build, mount) ?? join(own, `text-${index}`);
    if (mount.kind === 'text') files[source] = mount.source;
    const grant = mount.grant ?? (mount.kind === 'text' && USUAL_GRANT);
    if (!grant) return `--volume=${source}:${mount.target}${mount.readOnly ? ':ro' : ''}`;
    const { uid, gid, mode } = grant;
    const list = join(own, 'grants');
    files[list] = `${files[list] ?? ''}${uid}:${gid} ${mode.toString(8)} granted-${index} ${source}\n`;
    return `--volume=${join(own, `granted-${index}`)}:${mount.target}:ro`;
  });
  const { address, front, job, owner } = placing;
  if (front) files[join(own, 'front')] = addressFlags(front.address, service.aliases).join('\n');
  const isOnNetwork = release.services && !service.isOffline;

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
    ...(isOnNetwork ? nameServerFlags(own, container, files) : []),
    ...sandboxFlags(container),
    ...mountFlags,
    `--entrypoint=${JSON.stringify(argv)}`,
  ];
  const signal = (service.stopSignal ?? image.stopSignal).toUpperCase().replace(/^SIG/, '');
  const isDatabase = service.isExclusive && backingServices(release).includes(service.name);
  const score = isDatabase ? OOM_SCORES.database : OOM_SCORES.app;
  return {
    script: `${networkScript}\n${script}`,
    call: ['run_container', own, signal, isOnNetwork ? 'yes' : '', String(score), ...options, image.id],
    variables: {
      ...Object.fromEntries(inherited),
      PAAS_CONTAINER_ADDRESS: address ?? '',
      PAAS_CONTAINER_FRONT: front?.address ?? '',
      PAAS_CONTAINER_DRAIN: String(Math.ceil((front?.drainSeconds ?? 0) * 10)),
      PAAS_CONTAINER_JOB: job ?? '',
      PAAS_CONTAINER_ONCE:
        job && service.restart === 'no' && release.build.containers?.followsDocker ? 'yes' : '',
      PAAS_CONTAINER_OWNER: owner ?? '',
      // By these two, a new engine and a restore find what they have to end.
      PAAS_CONTAINER_OF: app.paths.engine,
      DATA_ROOT: app.paths.data,
    },
    files,
    adopts: !placing.stdio,
  };
}

/** On the containers that a backup pauses. */
export const VOLUMES_LABEL = 'paas.volumes';
