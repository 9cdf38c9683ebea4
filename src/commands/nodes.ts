import { table } from '../text/format.ts';
import { Reporter } from '../text/reporter.ts';
import { type Call, type Command, withArguments, JSON_OPTION, printListing } from './command.ts';

const nodeCommand = (
  verb: string,
  summary: string,
  flow: 'drainNode' | 'resumeNode' | 'removeNode',
): Command => ({
  usage: `${verb} <node>`,
  summary,
  on: 'server',
  audit: withArguments,
  run: async ({ host, access, args: [name = ''] }: Call) =>
    (await import('../flows/nodes.ts'))[flow]({ host, access, report: new Reporter() }, name),
});

export const nodeCommands: Command[] = [
  {
    usage: 'nodes',
    summary: "List the cluster's machines",
    options: [JSON_OPTION],
    on: 'server',
    audit: false,
    async run(call) {
      const { listNodes, stateOf } = await import('../flows/nodes.ts');
      const rows = (await listNodes(call.host)).map((node) => ({
        name: node.name,
        address: node.address,
        first: node.isFirst,
        state: stateOf(node),
        processes: Object.values(node.processes).flat().length,
      }));
      const cells = rows.map(({ name, address, state, processes, first }) => [
        name,
        address,
        state,
        processes,
        first ? 'first server' : '',
      ]);
      printListing(call, rows, () => table(['NODE', 'ADDRESS', 'STATE', 'PROCESSES', 'ROLE'], cells));
    },
  },
  nodeCommand('nodes:drain', 'Move the processes off a node, dropping no request', 'drainNode'),
  nodeCommand('nodes:resume', 'Let a drained node take processes again', 'resumeNode'),
  nodeCommand('nodes:remove', 'Drain a node, and take it out of the cluster', 'removeNode'),
];
