import { join } from 'node:path';
import { DOMAIN } from './client.js';
import { SystemdServer } from './servers.js';
import { must, PROJECT, run, until } from './shell.js';

export const [OLD, NEW, LAPTOP] = ['192.0.2.1', '192.0.2.2', '192.0.2.100'];

/** Two servers and a laptop on one switch. `old` has paas, and `next` has nothing of it. */
export class TwoServers {
  constructor(old = new SystemdServer()) {
    this.old = old;
    this.next = new SystemdServer();
  }

  async start({ oldImage } = {}) {
    await this.old.start(oldImage && { image: oldImage });
    await this.addNext();
  }

  /** For an old server that has been started. */
  async addNext() {
    const { old, next } = this;
    await next.boot({ tarball: null });
    next.key = old.key;
    await old.machine.plugInto(old.machine, OLD);
    await next.machine.plugInto(old.machine, NEW);
    await must(['ip', '-n', old.machine.lan, 'address', 'add', `${LAPTOP}/24`, 'dev', 'switch']);
    for (const server of [old, next]) await server.letLogIn('root');
  }

  onLaptop(argv, options) {
    const env = this.old.gitEnvironment();
    return run(['nsenter', `--net=/run/netns/${this.old.machine.lan}`, ...argv], { env, ...options });
  }

  move(words = [`root@${OLD}`, `root@${NEW}`]) {
    return this.onLaptop([process.env.PAAS_TEST_BIN, 'move', ...words]);
  }

  moveBack() {
    return this.move([`root@${NEW}`, `root@${OLD}`]);
  }

  /** A request from the laptop, for which DNS names that address. */
  async visit(address, app, path = '/', flags = [], scheme = 'http') {
    const name = `${app}.${DOMAIN}`;
    const resolve = `${name}:${scheme === 'http' ? 80 : 443}:${address}`;
    const curl = ['curl', '-sk', '-m', '30', '--noproxy', '*', '--resolve', resolve];
    return (await this.onLaptop([...curl, ...flags, `${scheme}://${name}${path}`])).stdout;
  }

  /** Writes notes through that address until the returned function is called: see fixtures/scribe.cjs. */
  startWriting(address, app) {
    const script = join(PROJECT, 'test/fixtures/scribe.cjs');
    const scribe = this.onLaptop([process.execPath, script, address, `${app}.${DOMAIN}`], { input: null });
    return async () => {
      scribe.child.stdin.end();
      return JSON.parse((await scribe).stdout);
    };
  }

  async stop() {
    await this.next.stop();
    await this.old.stop();
  }
}

/** The apps of which something runs there. */
export async function appsRunningOn(server) {
  const { stdout } = await server.shell('ps -eo stat=,user:40=');
  return [...new Set(stdout.match(/(?<=^[^Z]\S* +paas_)\S+/gm))].sort();
}

export const hasLeft = (server) =>
  until(
    async () => (await server.shell('test -e /var/lib/paas/move/leaving.json')).status === 1,
    undefined,
    300_000,
  );
