import { existsSync } from 'node:fs';
import type { ProcessRow } from '../deploy/interfaces/process-row.ts';
import { formatBytes, formatDuration, formatTime, table } from '../lib/text/format.ts';
import { Reporter, silent } from '../lib/text/reporter.ts';
import { nginxAnswers } from '../nginx/running.ts';
import { readAppState } from '../state/app.ts';
import { requireLiveRecord } from '../state/releases.ts';
import {
  type AppCall,
  change,
  type Command,
  JSON_OPTION,
  parseCounts,
  print,
  printListing,
  warn,
  withArguments,
} from './kit/command.ts';

const HEADER = ['PROCESS', 'STATE', 'RELEASE', 'PID', 'UPTIME', 'RESTARTS', 'CPU', 'MEMORY'];

function cells(row: ProcessRow): (string | number)[] {
  const uptime = row.uptimeSeconds === null ? '-' : formatDuration(row.uptimeSeconds);
  const usage =
    row.pid || row.memoryBytes ? [`${row.cpuPercent.toFixed(1)}%`, formatBytes(row.memoryBytes)] : ['-', '-'];
  return [
    row.name,
    row.state,
    row.release ? `v${row.release}` : 'add-on',
    row.pid ?? '-',
    uptime,
    row.restarts,
    ...usage,
    ...(row.node === undefined ? [] : [row.node ?? '-']),
    row.nextRun ? formatTime(row.nextRun) : '',
  ];
}

function killNote({ name, memoryKills }: ProcessRow): string[] {
  if (!memoryKills) return [];
  const { count, lastAt, cause } = memoryKills;
  return [`\n${name}, ${count > 1 ? `${count} times, last ` : ''}at ${formatTime(lastAt)}: ${cause}`];
}

function whyNoProcesses({ app }: AppCall): string {
  const { live, stopped } = readAppState(app);
  return `${app.name} ${!live ? 'has no release yet' : stopped ? 'is stopped' : 'has no processes'}.`;
}

export const processCommands: Command[] = [
  {
    usage: 'ps <app>',
    summary: 'Show the processes',
    options: [JSON_OPTION],
    on: 'app',
    audit: false,
    async run(call) {
      const rows = await (await import('../deploy/rollout/status.ts')).processRows(call.app);
      if (existsSync(call.app.paths.routing) && !(await nginxAnswers(call.host)))
        warn(`nginx is not running, so no request reaches ${call.app.name}.`);
      const header = [
        ...HEADER,
        ...(call.app.host.cluster ? ['NODE'] : []),
        ...(rows.some(({ nextRun }) => nextRun) ? ['NEXT RUN'] : []),
      ];
      printListing(call, rows, () =>
        rows.length > 0
          ? [table(header, rows.map(cells)), ...rows.flatMap(killNote)].join('\n')
          : whyNoProcesses(call),
      );
    },
  },
  {
    usage: 'ps:scale <app> [TYPE=COUNT...]',
    summary: 'Show or set how many of each process run',
    options: [JSON_OPTION],
    on: 'app',
    audit: withArguments,
    async run(call) {
      const { scaleOf } = await import('../deploy/plan/scale.ts');
      const { parseRelease } = await import('../deploy/plan/environment.ts');
      const { scaleApp } = await import('../deploy/flows/restart-stop-scale.ts');
      const counts = parseCounts(call.args, readAppState(call.app).containers?.kind === 'compose');
      if (call.args.length > 0)
        await change(call, (held) => scaleApp(held, counts), call.options.json ? silent : new Reporter());
      const state = readAppState(call.app);
      const scale = scaleOf(state, parseRelease(requireLiveRecord(call.app, state).release));
      printListing(call, scale, () =>
        Object.entries(scale)
          .map((pair) => pair.join('='))
          .join(' '),
      );
    },
  },
  {
    usage: 'restart <app>',
    summary: 'Replace the processes, as a deploy does',
    on: 'app',
    run: async (call) => change(call, (await import('../deploy/flows/restart-stop-scale.ts')).restartApp),
  },
  {
    usage: 'stop <app>',
    summary: 'Stop the processes',
    on: 'app',
    async run(call) {
      await change(call, (await import('../deploy/flows/restart-stop-scale.ts')).stopApp);
      print(`Stopped ${call.app.name}.`);
    },
  },
  {
    usage: 'start <app>',
    summary: 'Start a stopped app',
    on: 'app',
    async run(call) {
      const { startApp } = await import('../deploy/flows/restart-stop-scale.ts');
      await change(call, startApp);
    },
  },
];
