import { existsSync } from 'node:fs';
import type { Relay, RelayFacts } from '../../../host/spool/cluster.ts';
import { appUser } from '../../../host/supervisor/systemd/names.ts';
import { requireUser } from '../../../lib/system/accounts.ts';
import { digest } from '../../../lib/text/digest.ts';
import type { App } from '../../../state/app.ts';
import { requireCluster, swarmName } from '../../../state/cluster.ts';
import { callDocker, docker, unlessGone, updateSpec, type Versioned } from './docker.ts';
import {
  APP_LABEL,
  commonSpec,
  listOf,
  listSwarmServices,
  listTasks,
  networkName,
  RELAY_LABEL,
  type ServiceSpec,
} from './swarm.ts';

const EMPTY_IMAGE = 'paas-door';
const EMPTY_TAR = Buffer.alloc(1024);
const SPEC_LABEL = 'paas.spec';

/** A connection to a node that has died ends within some 7 seconds, whether it waits for an answer or for an acknowledgement. */
const SYSCTLS = {
  'net.ipv4.tcp_keepalive_time': '2',
  'net.ipv4.tcp_keepalive_intvl': '1',
  'net.ipv4.tcp_keepalive_probes': '4',
  'net.ipv4.tcp_retries2': '4',
  // nginx keeps no connection for long.
  'net.ipv4.tcp_tw_reuse': '1',
  'net.ipv4.ip_unprivileged_port_start': '0',
};

async function ensureNetwork(app: App, Name: string): Promise<void> {
  if (await docker('GET', `/networks/${Name}`).catch(unlessGone)) return;
  const Options = { 'com.docker.network.driver.mtu': String(requireCluster(app.host).mtu) };
  await docker('POST', '/networks/create', {
    body: { Name, Driver: 'overlay', Labels: { [APP_LABEL]: app.name }, Options },
  });
}

/** A relay's files are the server's own. By its id, an image is looked for in no registry. */
async function emptyImage(): Promise<string> {
  const look = (): Promise<{ Id: string }> => docker('GET', `/images/${EMPTY_IMAGE}/json`);
  if (!(await look().catch(unlessGone)))
    await callDocker('POST', '/images/create', {
      query: { fromSrc: '-', repo: EMPTY_IMAGE },
      body: EMPTY_TAR,
    });
  return (await look()).Id;
}

function relaySpec(app: App, network: string, { name, aliases }: Relay, image: string): ServiceSpec {
  const { uid, gid } = requireUser(appUser(app));
  const Labels = { [APP_LABEL]: app.name, [RELAY_LABEL]: name };
  const container = {
    Image: image,
    Labels,
    Command: ['/usr/bin/env', 'sh', `${app.paths.relays}/run.sh`, name],
    User: `${uid}:${gid}`,
    ReadOnly: true,
    CapabilityDrop: ['ALL'],
    Sysctls: SYSCTLS,
    // With ndots, Docker says at once that it does not know a name, instead of passing the question on.
    DNSConfig: { Options: ['ndots:1'] },
    Mounts: [...['/usr', '/lib', '/lib64', '/bin'].filter(existsSync), app.paths.engine].map((path) => ({
      Type: 'bind',
      Source: path,
      Target: path,
      ReadOnly: path !== app.paths.engine,
    })),
  };
  const spec = {
    Name: swarmName(app, `door.${name}`),
    Mode: { Replicated: { Replicas: 1 } },
    ...commonSpec(network, aliases, { ContainerSpec: container }, ['node.role==manager']),
  };
  return { ...spec, Labels: { ...Labels, [SPEC_LABEL]: digest(spec) } } as unknown as ServiceSpec;
}

async function removeRelaysBut(app: App, kept: Relay[]): Promise<Versioned<ServiceSpec>[]> {
  const existing = (await listSwarmServices(app)).filter(({ Spec }) => Spec.Labels[RELAY_LABEL]);
  for (const { ID, Spec } of existing)
    if (!kept.some(({ name }) => name === Spec.Labels[RELAY_LABEL]))
      await docker('DELETE', `/services/${ID}`).catch(unlessGone);
  return existing;
}

export async function removeRelaysAndNetwork(app: App): Promise<void> {
  await removeRelaysBut(app, []);
  const networks = await listOf<{ Id: string }>('networks', app);
  // One that was removed a moment ago is still listed, and refuses.
  await Promise.allSettled(networks.map(({ Id }) => docker('DELETE', `/networks/${Id}`)));
}

/** Leaves the app with its network, and exactly these relays. */
export async function setRelays(app: App, network: string, relays: Relay[]): Promise<void> {
  const name = networkName(app, network);
  const [existing, image] = await Promise.all([
    removeRelaysBut(app, relays),
    emptyImage(),
    ensureNetwork(app, name),
  ]);
  for (const relay of relays) {
    const spec = relaySpec(app, name, relay, image);
    const present = existing.find(({ Spec }) => Spec.Name === spec.Name);
    if (!present) await docker('POST', '/services/create', { body: spec });
    else if (present.Spec.Labels[SPEC_LABEL] !== spec.Labels[SPEC_LABEL])
      await updateSpec(`/services/${present.ID}`, () => spec);
  }
}

export async function describeRelays(app: App): Promise<RelayFacts[]> {
  const [services, tasks] = await Promise.all([listSwarmServices(app), listTasks(app)]);
  return services.flatMap(({ ID, Spec }) => {
    const name = Spec.Labels[RELAY_LABEL];
    const own = tasks
      .filter(({ ServiceID }) => ServiceID === ID)
      .sort((one, other) => Date.parse(one.CreatedAt) - Date.parse(other.CreatedAt));
    const isUp = own.some(
      ({ Status, DesiredState }) => Status.State === 'running' && DesiredState === 'running',
    );
    return name ? { name, isUp, error: own.findLast(({ Status }) => Status.Err)?.Status.Err ?? '' } : [];
  });
}
