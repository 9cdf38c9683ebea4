import { ExitStatus } from '../lib/errors.ts';
import { paint } from '../lib/text/format.ts';
import type { Fault } from '../server/doctor/finding.ts';
import { extraChecks } from '../wiring.ts';
import { type Command, JSON_OPTION, printListing } from './kit/command.ts';

const describe = (mark: string, check: string, { problem, fix }: Fault): string =>
  `${mark} ${check}: ${problem}\n${fix.replace(/^/gm, '      ')}`;

export const doctorCommands: Command[] = [
  {
    usage: 'doctor',
    summary: 'Check the server, and say how to fix each fault',
    options: [JSON_OPTION],
    on: 'server',
    audit: false,
    async run(call) {
      const [{ runChecks }, { hostChecks }, { appChecks }] = await Promise.all([
        import('../server/doctor/finding.ts'),
        import('../server/doctor/host.ts'),
        import('../server/doctor/apps.ts'),
      ]);
      const results = await runChecks([
        ...hostChecks(call.host),
        ...appChecks(call.host),
        ...(await extraChecks(call.host)),
      ]);
      const lines = results.flatMap(({ check, faults, notes }) => [
        ...(faults.length + notes.length === 0 ? [`${paint('green', 'ok   ')} ${check}`] : []),
        ...faults.map((fault) => describe(paint('red', 'FAULT'), check, fault)),
        ...notes.map((note) => describe(paint('yellow', 'note '), check, note)),
      ]);
      printListing(call, results, () => lines.join('\n'));
      if (results.some(({ faults }) => faults.length > 0)) throw new ExitStatus(1);
    },
  },
];
