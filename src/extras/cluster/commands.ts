import {
  type Call,
  type Command,
  JSON_OPTION,
  printListing,
  withArguments,
} from '../../commands/kit/command.ts';
import { table } from '../../lib/text/format.ts';
import { Reporter } from '../../lib/text/reporter.ts';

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
    (await import('./nodes.ts'))[flow]({ host, access, report: new Reporter() }, name),
});

export const nodeCommands: Command[] = [
  {
    usage: 'nodes',
    summary: "List the cluster's machines",
    options: [JSON_OPTION],
    on: 'server',
    audit: false,
    async run(call) {
      const { listNodes, stateOf } = await import('./nodes.ts');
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
