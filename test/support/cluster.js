import { SystemdServer } from './servers.js';
import { startLoad } from './load.js';
import { must, sleep, until } from './shell.js';

export const addressOf = (number) => `192.0.2.${number}`;

/** As on many providers' private networks. */
const MTU = 1450;

async function plugIn(server, holder, number) {
  const name = `node${number}`;
  Object.assign(server, { name, address: addressOf(number) });
  await server.machine.plugInto(holder.machine, server.address, MTU);
  // Without a name server of its own, Docker would give containers public ones.
  await server.sh(`echo ${name} >/etc/hostname && hostname ${name} && echo '127.0.1.1 ${name}' >>/etc/hosts &&
    mkdir -p /etc/docker && echo '{"dns": ["${server.address}"]}' >/etc/docker/daemon.json && sync`);
}

/** A machine with the package, and no `paas setup`. */
class ClusterNode extends SystemdServer {
  runsDocker = true;

  /** What lives in a network namespace would outlast the machine, as on a real one it does not. */
  async powerOff() {
    await this.machine.setCable(false);
    await this.machine.cutPower();
    const script = `nft flush ruleset
      for link in $(ip -brief link | cut -d' ' -f1 | cut -d@ -f1 | grep -vxE 'lo|eth0'); do ip link delete $link; done; true`;
    await must(this.onNetwork(['chroot', this.machine.image, 'sh', '-c', script]));
  }

  async powerOn() {
    await this.machine.setCable(true);
    await this.machine.boot();
  }

  /** The instances whose containers run here. */
  async containers(app) {
    const listed = await this.sh(
      `docker ps --filter label=paas.app=${app} --format '{{.Label "paas.instance"}}'`,
    );
    return listed.split('\n').filter(Boolean).sort();
  }
}

/** The first server, and in `nodes` the machines beside it. */
export class ClusterServer extends ClusterNode {
  hasContainers = true;
  nodes = [];

  /** On the switch, with no cluster yet. */
  async startMachines() {
    this.nodes = [new ClusterNode(), new ClusterNode()];
    await Promise.all([super.start(), ...this.nodes.map((node) => node.boot())]);
    for (const [index, server] of [this, ...this.nodes].entries()) await plugIn(server, this, index + 1);
  }

  async start() {
    await this.startMachines();
    await this.sh(`paas cluster:init --address ${this.address}`);
    await Promise.all(this.nodes.map((node) => this.admit(node)));
    await this.allReady();
  }

  /** Another server for the same switch, in the place of one that is lost. */
  async startBeside(lost, number) {
    await super.start();
    await plugIn(this, lost, number);
  }

  async admit(node) {
    return node.sh('paas cluster:join', { input: await this.sh('paas cluster:token') });
  }

  allReady() {
    return until(
      async () => (await this.json('nodes')).every(({ state }) => state === 'ready'),
      () => 'the nodes',
      90_000,
    );
  }

  /** The names of the app's services in Swarm, doors included. */
  async services(app) {
    return (await this.sh(`docker service ls --filter label=paas.app=${app} --format '{{.Name}}'`))
      .split('\n')
      .filter(Boolean);
  }

  /** The rows of `ps` by type, once these are the counts of those that run, and there are no others. */
  async spreadAs(app, counts, timeoutMs) {
    let rows;
    const isSo = async () => {
      rows = await this.json(`ps ${app}`).catch(() => []);
      const own = rows.filter(({ state, release }) => release && state !== 'scheduled');
      const byType = Object.fromEntries(
        Object.keys(counts).map((type) => [type, own.filter((row) => row.type === type)]),
      );
      const total = Object.values(counts).reduce((sum, count) => sum + count, 0);
      const isWhole = Object.entries(counts).every(([type, count]) => byType[type].length === count);
      return isWhole && own.length === total && own.every(({ state }) => state === 'running') && byType;
    };
    return until(isSo, () => `${JSON.stringify(counts)}: ${JSON.stringify(rows)}`, timeoutMs);
  }

  /** The instances whose containers run on any machine, by what Docker there says. */
  async allContainers(app) {
    return (await Promise.all([this, ...this.nodes].map((node) => node.containers(app)))).flat().sort();
  }

  async stop() {
    for (const node of this.nodes) await node.stop();
    await super.stop();
  }
}

/** How many of these rows of `ps` each node has. */
export function countByNode(rows) {
  const counts = {};
  for (const { node } of rows) counts[node] = (counts[node] ?? 0) + 1;
  return counts;
}

/** Runs `work` under load, and gives what became of the requests. */
export async function underLoad(server, app, work, start = startLoad) {
  const stop = start(server, app);
  try {
    await sleep(500);
    await work();
    await sleep(500);
  } catch (error) {
    await stop();
    throw error;
  }
  const result = await stop();
  if (result.badAnswers > 0 || result.failures?.length > 0)
    console.log(
      await server.sh(
        `cd ${server.root}/logs/${app}; sleep 1; tail -n 3 error.log; grep -vE '" (200|499) ' access.log | tail -n 3`,
      ),
    );
  return result;
}

export const NONE_LOST = { badAnswers: 0, socketErrors: 0 };
