import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import * as v from 'valibot';
import usageScript from '../../../../systemd/node-usage.sh?raw';
import imagesService from '../../../../systemd/paas-node-images.service.mustache?raw';
import imagesTimer from '../../../../systemd/paas-node-images.timer?raw';
import usageSocket from '../../../../systemd/paas-node-usage.socket.mustache?raw';
import usageService from '../../../../systemd/paas-node-usage@.service.mustache?raw';
import { UNIT_FOLDER } from '../../../host/supervisor/systemd/names.ts';
import { PaasError } from '../../../lib/errors.ts';
import { flushDisk } from '../../../lib/system/disk.ts';
import { exec, findExecutable, tryExec } from '../../../lib/system/exec.ts';
import { ensureFolder, readIfPresent, remove, writeIfChanged } from '../../../lib/system/files.ts';
import type { Reporter } from '../../../lib/text/reporter.ts';
import { render } from '../../../lib/text/template.ts';
import { docker, swarmInfo } from '../../../server/root/cluster/docker.ts';
import { arePortsClosed } from '../../../server/root/cluster/nodes.ts';
import { installDropIn, removeDropIn } from '../../../server/setup/drop-ins.ts';
import { installPackages, missingPackages } from '../../../server/setup/packages.ts';
import { BUSYBOX, clusterRegistryOf, REGISTRY_PORT, SWARM_PORT, USAGE_PORT } from '../../../state/cluster.ts';
import { readState, writeState } from '../../../state/store.ts';
import table from './node.nft.mustache?raw';

const FOLDER = '/etc/paas-cluster';
const RECORD = join(FOLDER, 'node.json');
const FIREWALL = join(FOLDER, 'table.nft');
const DOCKER_DROP_IN = join(UNIT_FOLDER, 'docker.service.d/paas-cluster.conf');
const NFTABLES_DROP_IN = join(UNIT_FOLDER, 'nftables.service.d/paas-cluster.conf');
const IMAGES_SERVICE = join(UNIT_FOLDER, 'paas-node-images.service');
const IMAGES_TIMER = 'paas-node-images.timer';
const USAGE_SOCKET = 'paas-node-usage.socket';
const USAGE_SERVICE = 'paas-node-usage@.service';
const DOCKER_UNITS = ['docker.service', 'docker.socket', 'containerd.service'];
const TCP_PORTS = [SWARM_PORT, REGISTRY_PORT, 7946];

const Membership = v.object({
  /** This machine's address, and the first server's. */
  address: v.string(),
  first: v.string(),
  /** The registry's. It tells a cluster from a later one at the same address. */
  certificate: v.string(),
  /** Whether Docker was in use here before. */
  hadDocker: v.boolean(),
});

export type Membership = v.InferOutput<typeof Membership>;

export const readMembership = (): Membership | undefined => readState(RECORD, Membership);

const trustFile = ({ first }: Membership): string =>
  `/etc/docker/certs.d/${clusterRegistryOf({ address: first })}/ca.crt`;

const ufwRules = ({ address }: Membership): string[][] =>
  [
    ['tcp', TCP_PORTS.join()],
    ['tcp', String(USAGE_PORT)],
    ['udp', '4789,7946'],
  ].map(([protocol = '', ports = '']) => ['allow', 'proto', protocol, 'to', address, 'port', ports]);

async function usesUfw(): Promise<boolean> {
  if (!findExecutable('ufw')) return false;
  return (await tryExec(['ufw', 'status'], { env: { ...process.env, LC_ALL: 'C' } })).stdout.includes(
    'Status: active',
  );
}

const isDockerRunning = async (): Promise<boolean> =>
  (await tryExec(['systemctl', 'is-active', 'docker.service'])).status === 0;

/** A swarm that paas did not make is somebody's work. */
export async function assertInNoOtherSwarm(): Promise<void> {
  if (readMembership() || !(await isDockerRunning()) || (await swarmInfo()).LocalNodeState === 'inactive')
    return;
  throw new PaasError(
    'Docker on this machine is already part of a swarm',
    'If that is not needed any more, run: docker swarm leave',
  );
}

async function installDocker(report: Reporter): Promise<void> {
  const isStatic =
    existsSync(BUSYBOX.onNode) && !readFileSync(BUSYBOX.onNode).subarray(0, 4096).includes('/ld-');
  const hasAppArmor = readIfPresent('/sys/module/apparmor/parameters/enabled')?.startsWith('Y');
  const missing = [
    ...(findExecutable('dockerd') ? [] : ['docker.io']),
    ...(isStatic ? [] : ['busybox-static']),
    // Without it, no container starts on such a kernel.
    ...(hasAppArmor && !findExecutable('apparmor_parser') ? ['apparmor'] : []),
    ...missingPackages(['nft']),
  ];
  await installPackages(report, missing, ['--no-install-recommends']);
  // Debian 13 has it apart.
  if (!findExecutable('docker')) await installPackages(report, ['docker-cli'], ['--no-install-recommends']);
}

async function closePorts(membership: Membership, report: Reporter): Promise<void> {
  const load = [findExecutable('nft') ?? 'nft', '-f', FIREWALL];
  const isNew = writeIfChanged(
    FIREWALL,
    render(table, { ...membership, ports: [...TCP_PORTS, USAGE_PORT].join(', ') }),
    {
      mode: 0o644,
    },
  );
  // Loading it forgets the nodes for a moment.
  if (isNew || !(await arePortsClosed())) await exec(load);
  installDropIn(DOCKER_DROP_IN, `[Service]\nExecStartPre=${load.join(' ')}\n`);
  // Debian's nftables.conf begins by flushing every table.
  installDropIn(
    NFTABLES_DROP_IN,
    `[Service]\nExecStartPost=-${load.join(' ')}\nExecReload=-${load.join(' ')}\n`,
  );
  if (!(await usesUfw())) return;
  report.info(`ufw now lets the cluster's traffic in at ${membership.address}.`);
  for (const rule of ufwRules(membership)) await exec(['ufw', ...rule, 'comment', 'paas cluster']);
}

/** Everything that a node needs but the swarm itself. It can be repeated. */
export async function prepareNode(place: Omit<Membership, 'hadDocker'>, report: Reporter): Promise<void> {
  const membership = { ...place, hadDocker: readMembership()?.hadDocker ?? (await isDockerRunning()) };
  ensureFolder(FOLDER, 0o755);
  writeState(RECORD, membership, { mode: 0o644 });
  await installDocker(report);
  await closePorts(membership, report);
  ensureFolder(dirname(trustFile(membership)), 0o755);
  writeIfChanged(trustFile(membership), membership.certificate, { mode: 0o644 });
  const script = join(FOLDER, 'usage.sh');
  const files = {
    [IMAGES_SERVICE]: render(imagesService, { registry: clusterRegistryOf({ address: place.first }) }),
    [join(UNIT_FOLDER, IMAGES_TIMER)]: imagesTimer,
    [script]: usageScript,
    [join(UNIT_FOLDER, USAGE_SOCKET)]: render(usageSocket, { ...place, port: USAGE_PORT }),
    [join(UNIT_FOLDER, USAGE_SERVICE)]: render(usageService, { script }),
  };
  for (const [file, text] of Object.entries(files)) writeIfChanged(file, text, { mode: 0o644 });
  await exec(['systemctl', 'daemon-reload']);
  if ((await tryExec(['systemctl', 'enable', '--now', USAGE_SOCKET])).status !== 0)
    report.warn(
      `port ${USAGE_PORT} is in use, so ps cannot show the CPU and memory of this node's processes.`,
    );
  if ((await tryExec(['systemctl', 'enable', '--now', 'docker.service', IMAGES_TIMER])).status !== 0)
    throw new PaasError('Docker does not start', 'See why: journalctl -u docker');
  await flushDisk('/etc');
}

/** Takes this machine out of its swarm, and undoes `prepareNode`. The packages stay. */
export async function dismantleNode(membership: Membership): Promise<void> {
  if (findExecutable('dockerd')) {
    await exec(['systemctl', 'start', 'docker.service']);
    if ((await swarmInfo()).LocalNodeState !== 'inactive')
      await docker('POST', '/swarm/leave', { query: { force: 1 }, timeoutMs: 300_000 });
    await tryExec(['systemctl', 'start', basename(IMAGES_SERVICE)]);
  }
  for (const unit of [IMAGES_TIMER, USAGE_SOCKET]) await tryExec(['systemctl', 'disable', '--now', unit]);
  if (!membership.hadDocker) await tryExec(['systemctl', 'disable', '--now', ...DOCKER_UNITS]);
  if (await usesUfw()) for (const rule of ufwRules(membership)) await tryExec(['ufw', 'delete', ...rule]);
  if (findExecutable('nft')) await tryExec(['nft', 'delete', 'table', 'inet', 'paas_cluster']);
  for (const file of [DOCKER_DROP_IN, NFTABLES_DROP_IN, trustFile(membership)]) removeDropIn(file);
  for (const path of [
    IMAGES_SERVICE,
    ...[IMAGES_TIMER, USAGE_SOCKET, USAGE_SERVICE].map((unit) => join(UNIT_FOLDER, unit)),
    FOLDER,
  ])
    remove(path);
  await exec(['systemctl', 'daemon-reload']);
  await flushDisk('/etc');
}
