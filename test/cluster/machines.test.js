import { afterAll, beforeAll, expect, test } from 'vitest';
import { addressOf, ClusterServer, countByNode, NONE_LOST, underLoad } from '../support/cluster.js';
import { environmentOf } from '../support/containers.js';
import { must, succeeded, until } from '../support/shell.js';
import { expectFailure, probeApp, tidied, withoutRepairs } from '../support/suite.js';

const server = new ClusterServer();
let second, outsider;

beforeAll(async () => {
  await server.startMachines();
  [second, outsider] = server.nodes;
  await server.deploy('app', probeApp());
});
afterAll(() => server.stop());

const daemons = (machine) => machine.sh("pgrep -x 'dockerd|containerd' || true");
const join = (machine, input) => machine.shell('paas cluster:join', { input });

test('a server with no cluster runs no Docker, and says how to get one', async () => {
  expect(await daemons(server)).toBe('');
  for (const command of ['nodes', 'nodes:drain x', 'config:set app PAAS_CLUSTER=true'])
    await expectFailure(server.ssh(command), 'this server has no cluster', 'paas cluster:init --address IP');
  await expectFailure(server.shell('paas cluster:token'), 'this server has no cluster');
  expect(await server.json('ps app')).not.toHaveProperty('0.node');
});

test('cluster:init refuses an address that others cannot reach, and a swarm that is not its own', async () => {
  for (const option of ['', '--address node1', '--address ::1'])
    await expectFailure(server.shell(`paas cluster:init ${option}`), 'must be the IPv4 address');
  for (const address of ['127.0.0.1', '192.0.2.99'])
    await expectFailure(
      server.shell(`paas cluster:init --address ${address}`),
      `cannot reach this one at ${address}`,
      'It has 192.0.2.1',
    );
  await expectFailure(
    second.shell(`paas cluster:init --address ${second.address}`),
    'no paas server is set up',
  );
  expect(await daemons(server)).toBe('');
  await server.sh('systemctl start docker && docker swarm init');
  await expectFailure(
    server.shell(`paas cluster:init --address ${server.address}`),
    'already part of a swarm',
  );
  await server.sh('docker swarm leave --force && systemctl stop docker.socket docker containerd');
});

test('a cluster is made behind ufw, keeps outsiders out, is mended, and is taken apart again', async () => {
  for (const machine of [server, second]) await machine.sh('ufw --force enable');
  for (let round = 0; round < 2; round++) await server.sh(`paas cluster:init --address ${server.address}`);
  const earlier = await server.sh('paas cluster:token');
  const token = await server.sh('paas cluster:token --renew');
  expect(token).toMatch(/^\S+$/);
  await expectFailure(join(second, ''), 'there is no token');
  await expectFailure(join(second, token.slice(0, -40)), 'cut short');
  await expectFailure(join(second, earlier), 'See that the token is the present one');
  await expectFailure(join(server, token), 'is the first server');
  expect(await daemons(second)).toBe('');

  await succeeded(join(second, token.replace(/.{76}/g, '$&\r\n')));
  await succeeded(join(second, token));
  await server.setUp();
  await server.allReady();
  expect(await server.json('nodes')).toEqual([
    { name: 'node1', address: addressOf(1), first: true, state: 'ready', processes: 0 },
    { name: 'node2', address: addressOf(2), first: false, state: 'ready', processes: 0 },
  ]);
  await expectFailure(server.ssh('nodes:drain node22'), 'Did you mean node2?');
  await server.paas('config:set app PAAS_CLUSTER=true PAAS_SCALE=web=2');
  expect(countByNode((await server.spreadAs('app', { web: 2 })).web)).toEqual({ node1: 1, node2: 1 });
  for (const machine of [server, second]) await machine.sh('ufw disable');

  // Only admin keys see and change the nodes.
  const key = await server.makeKey('limited');
  await server.paas('keys:add limited --app app', { input: await must(['cat', `${key}.pub`]) });
  for (const command of ['nodes', 'nodes:drain node2', 'nodes:resume node2', 'nodes:remove node2'])
    await expectFailure(server.ssh(command, { key }), /admin/);
  expect(await server.paas('ps app', { key })).toMatch(/web\.\d +running .* node2/);

  // A machine beside the cluster reaches no app, by a port, a route or the overlay.
  const ports = Object.values(JSON.parse(await server.sh(`cat ${server.root}/apps/app/ports.json`)).ports);
  const connects = async (address, port) =>
    (await outsider.shell(`timeout 1 bash -c '</dev/tcp/${address}/${port}'`)).status === 0;
  expect(await connects(server.address, 80)).toBe(true);
  for (const { address } of [server, second])
    for (const port of ports) expect(await connects(address, port)).toBe(false);

  // Docker leaves the policy as it finds it where forwarding was on before.
  await second.sh('iptables -P FORWARD ACCEPT');
  const { PORT } = await environmentOf(server, 'app');
  const inside = await second.sh(
    `docker network inspect docker_gwbridge --format '{{range $id, $c := .Containers}}{{if ne $id "ingress-sbox"}}{{$c.IPv4Address}}{{end}}{{end}}' | cut -d/ -f1`,
  );
  await outsider.sh(`ip route add ${inside} via ${second.address}`);
  const overlay = await second.sh(
    `docker inspect $(docker ps -q) --format '{{range .NetworkSettings.Networks}}{{.IPAddress}} {{.MacAddress}}{{end}}'`,
  );
  const [address, hardware] = overlay.split(' ');
  const id = await second.sh(
    `docker network inspect $(docker network ls -q --filter label=paas.app) --format '{{index .Options "com.docker.network.driver.overlay.vxlanid_list"}}'`,
  );
  const neighbour = address.replace(/\d+$/, '250');
  await outsider.sh(`ip link add vx type vxlan id ${id} remote ${second.address} dstport 4789 && ip address add ${neighbour}/22 dev vx &&
    ip link set vx up && ip neighbour add ${address} lladdr ${hardware} dev vx`);
  const received = async () =>
    Number(
      await second.sh(`docker exec $(docker ps -q) cat /proc/net/snmp | awk '/^Udp: [0-9]/ { print $3 }'`),
    );
  const getsIn = async () => {
    const before = await received();
    await outsider.sh(`bash -c 'echo >/dev/udp/${address}/9'; sleep 0.3`);
    return { byOverlay: (await received()) > before, byRoute: await connects(inside, PORT) };
  };
  expect(await getsIn()).toEqual({ byOverlay: false, byRoute: false });
  await second.sh('nft delete table inet paas_cluster');
  expect(await getsIn()).toEqual({ byOverlay: true, byRoute: true });
  await server.admit(second);
  expect(await getsIn()).toEqual({ byOverlay: false, byRoute: false });
  await outsider.sh('ip link delete vx');
  await expectFailure(server.ssh(`run app "echo >/dev/udp/${second.address}/4789"`), 'not permitted');

  // The registry wants TLS and its password, which no app can read.
  const url = `${server.address}:5443/v2/app/tags/list`;
  const statusAt = (scheme) => outsider.sh(`curl -sk -o /dev/null -w '%{http_code}' ${scheme}://${url}`);
  expect([await statusAt('https'), await statusAt('http')]).toEqual(['401', '400']);
  await expectFailure(server.ssh(`run app cat ${server.root}/registry/login.json`), 'Permission denied');

  // doctor finds a registry that is down, a missing firewall and a closed relay, and its advice repairs them.
  await server.paas('doctor');
  await withoutRepairs(server, 'app', async () => {
    await server.sh(
      'systemctl stop paas-registry paas-app-app@door.1.engine; nft delete table inet paas_cluster',
    );
    await expectFailure(
      server.ssh('doctor'),
      /FAULT registry: .* does not answer/,
      /FAULT cluster firewall/,
      /nginx has no way to app/,
    );
  });
  await server.sh(`paas cluster:init --address ${server.address}`);
  await server.paas('start app');
  await server.paas('doctor');
  await until(async () => (await server.get('app')).body === 'one');

  // The chores open a relay that was stopped.
  await server.sh('systemctl stop paas-app-app@door.1.engine');
  await until(async () => (await server.maintain(), (await server.get('app')).body === 'one'));

  // Docker restarts on the first server, as after its upgrade, and traffic returns by itself.
  await server.sh('systemctl restart docker');
  await until(async () => (await server.get('app')).body === 'one');
  await server.spreadAs('app', { web: 2 });

  // A node is removed with no request lost, leaves, and joins again.
  await expectFailure(second.shell('paas cluster:leave'), 'processes of apps run on this node');
  await expectFailure(server.ssh('nodes:remove node1'), 'is the first server');
  expect(await underLoad(server, 'app', () => server.paas('nodes:remove node2'))).toMatchObject(NONE_LOST);
  expect((await server.json('nodes')).map(({ name }) => name)).toEqual(['node1']);
  expect(await server.admit(second)).toContain('run paas cluster:leave, and join again');
  await second.sh('paas cluster:leave');
  await server.admit(second);
  await until(async () => (await server.json('nodes')).filter(({ state }) => state === 'ready').length === 2);
  await second.sh('paas cluster:leave');
  expect(await daemons(second)).toBe('');
  expect(
    await second.sh(
      'ls -d /etc/paas-cluster /etc/docker/certs.d/* /etc/systemd/system/*paas* 2>/dev/null; nft list tables | grep paas; true',
    ),
  ).toBe('');

  // The first server leaves once its apps are back and its nodes are gone.
  await expectFailure(server.shell('paas uninstall'), 'First run: paas cluster:leave');
  await expectFailure(server.shell('paas cluster:leave --force'), 'the cluster still has app');
  await server.paas('config:unset app PAAS_CLUSTER');
  await tidied(server, 'app');
  await expectFailure(server.shell('paas cluster:leave'), 'still has the nodes node2');
  await server.paas('nodes:remove node2');
  await server.sh('paas cluster:leave');
  expect(await daemons(server)).toBe('');
  expect(await server.text('app')).toBe('one');
  await expectFailure(server.ssh('rollback app'), 'this server has no cluster');
  await server.paas('doctor');
}, 1_800_000);
