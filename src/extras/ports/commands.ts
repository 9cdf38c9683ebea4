import {
  type AppCall,
  type Call,
  change,
  type Command,
  JSON_OPTION,
  print,
  printListing,
} from '../../commands/kit/command.ts';
import { PaasError } from '../../lib/errors.ts';
import { table } from '../../lib/text/format.ts';
import { type PublicPort, readAppState } from '../../state/app.ts';
import { portText } from './plan.ts';

const PORTS = /^(\d{1,5})(?::(\d{1,5}|\$?PORT))?(?:\/(tcp|udp))?$/;

export function parsePorts(text: string): Omit<PublicPort, 'type'> {
  const [, port = '', inside = port, protocol] = PORTS.exec(text) ?? [];
  if (![port, inside.replace(/^\$?PORT$/, '1')].every((one) => Number(one) > 0 && Number(one) < 65536))
    throw new PaasError(
      'that is not a pair of ports',
      'Write PUBLIC:INSIDE or PUBLIC:INSIDE/udp, such as 2222:22.',
    );
  return { port: Number(port), inside: Number(inside) || null, protocol: protocol === 'udp' ? 'udp' : 'tcp' };
}

const audit = ({ args: [text = ''] }: Call): string => (PORTS.test(text) ? text : '');

async function add(call: AppCall): Promise<void> {
  const asked = parsePorts(call.args[0] ?? '');
  const { addPort } = await import('./change.ts');
  const added = await change(call, (held) =>
    addPort(held, asked, call.options.service as string | undefined),
  );
  const when = readAppState(call.app).stopped ? ' once the app is started' : '';
  print(
    `Port ${added.port}/${added.protocol} leads to port ${added.inside ?? '$PORT'} of ${added.type}${when}.`,
  );
  print(
    `If the server has a firewall, open it there too, as with: ufw allow ${added.port}/${added.protocol}`,
  );
}

export const portCommands: Command[] = [
  {
    usage: 'ports <app>',
    summary: 'List the public ports that are not HTTP',
    options: [JSON_OPTION],
    on: 'app',
    audit: false,
    run(call) {
      const { publicPorts = [] } = readAppState(call.app);
      const rows = publicPorts.map(({ port, protocol, inside, type }) => [
        port,
        protocol,
        inside ?? '$PORT',
        type,
      ]);
      printListing(call, publicPorts, () =>
        rows.length > 0
          ? table(['PUBLIC', 'PROTOCOL', 'INSIDE', 'PROCESS'], rows)
          : `${call.app.name} has no public ports.`,
      );
    },
  },
  {
    usage: 'ports:add <app> <ports>',
    summary: 'Lead a port of the server to a process, as PUBLIC:INSIDE[/udp]',
    options: [['--service <name>', 'the Compose service or the process type, where there are several']],
    on: 'app',
    needsAdmin: true,
    audit,
    run: add,
  },
  {
    usage: 'ports:remove <app> <port>',
    summary: 'Close a public port',
    on: 'app',
    needsAdmin: true,
    audit,
    async run(call) {
      const asked = parsePorts(call.args[0] ?? '');
      const { removePort } = await import('./change.ts');
      print(`Removed ${portText(await change(call, (held) => removePort(held, asked)))}.`);
    },
  },
];
