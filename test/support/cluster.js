import { SystemdServer } from './servers.js';
import { must, until } from './shell.js';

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
  async startMachines(count = 2) {
    this.nodes = Array.from({ length: count }, () => new ClusterNode());
    await Promise.all([super.start(), ...this.nodes.map((node) => node.boot())]);
    for (const [index, server] of [this, ...this.nodes].entries()) await plugIn(server, this, index + 1);
  }

  async start(count) {
    await this.startMachines(count);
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

  async stop() {
    for (const node of this.nodes) await node.stop();
    await super.stop();
  }
}
