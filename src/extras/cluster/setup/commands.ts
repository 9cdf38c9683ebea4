import { isIPv4 } from 'node:net';
import { type LocalCommand, print, readStdin } from '../../../commands/kit/command.ts';
import { PaasError } from '../../../lib/errors.ts';

/** For the machine's own shell, like the other server commands. */
export const CLUSTER_COMMANDS: LocalCommand[] = [
  {
    usage: 'cluster:init',
    summary: 'Make this server the first of a cluster (as root)',
    options: [['--address <ip>', 'where the other machines reach this one, best on a private network']],
    async run({ options: { address } }) {
      if (typeof address !== 'string' || !isIPv4(address))
        throw new PaasError('--address must be the IPv4 address at which the other machines reach this one');
      await (await import('./init.ts')).initCluster(address);
    },
  },
  {
    usage: 'cluster:token',
    summary: 'Print the line with which a machine joins (as root)',
    options: [['--renew', 'make earlier lines useless']],
    run: async ({ options }) => print(await (await import('./init.ts')).clusterToken(Boolean(options.renew))),
  },
  {
    usage: 'cluster:join',
    summary: 'Add this machine to the cluster whose token is on stdin (as root)',
    async run() {
      (await import('../../../server/setup/setup.ts')).assertRootWithSystemd('cluster:join');
      await (await import('./join.ts')).joinCluster((await readStdin('the token')).toString());
    },
  },
  {
    usage: 'cluster:leave',
    summary: 'Undo cluster:join or cluster:init (as root)',
    options: [['--force', 'although processes run on this node, or the first server has other nodes']],
    run: async ({ options }) => (await import('./leave.ts')).leaveCluster(Boolean(options.force)),
  },
];
