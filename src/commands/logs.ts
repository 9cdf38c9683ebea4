import { once } from 'node:events';
import { PaasError } from '../errors.ts';
import { nginxLogLines } from '../nginx/logs.ts';
import { whenClientLeaves } from '../ssh/client-gone.ts';
import { readAppState } from '../state/app.ts';
import { processName } from '../state/instances.ts';
import { readHistory } from '../state/releases.ts';
import { supervisorOf } from '../supervisor/index.ts';
import type { LogLine } from '../supervisor/supervisor.ts';
import { formatTime, paint } from '../text/format.ts';
import { didYouMean } from '../text/suggest.ts';
import { type AppCall, type Command, JSON_OPTION } from './command.ts';

const DEFAULT_LINES = 100;
const MAX_LINES = 100_000;

function lineCount({ options }: AppCall): number {
  const asked = String(options.lines ?? DEFAULT_LINES);
  if (/^\d+$/.test(asked) && Number(asked) <= MAX_LINES) return Number(asked);
  throw new PaasError(`-n takes a number from 0 to ${MAX_LINES}`);
}

/** `web` selects every web process, `web.2` one of them. */
function processFilter({ app, args: [asked] }: AppCall): (line: LogLine) => boolean {
  if (!asked || asked === 'nginx') return () => true;
  const releases = readHistory(app).flatMap(({ release }) => release ?? []);
  const types = new Set(releases.flatMap(({ build }) => build.processes.map(({ name }) => name)));
  if (types.size > 0 && !types.has(asked.replace(/\.\d+$/, ''))) {
    throw new PaasError(
      `${app.name} has no process type ${asked}`,
      `${didYouMean(asked, types)}It has ${[...types].join(', ')}.`,
    );
  }
  return ({ instance }) => instance.startsWith(`${asked}.`);
}

function format({ time, instance, text }: LogLine, json: boolean): string {
  const [when, name] = [new Date(time).toISOString(), processName(instance)];
  if (json) return JSON.stringify({ time: when, process: name, text });
  return `${paint('dim', formatTime(when))} ${paint('cyan', name)} | ${text}`;
}

export const logCommands: Command[] = [
  {
    usage: 'logs <app> [type]',
    summary: 'Show and follow the logs; the type nginx shows requests',
    options: [
      ['-n, --lines <count>', `how many past lines (${DEFAULT_LINES})`],
      ['--no-follow', 'stop after the past lines'],
      [JSON_OPTION[0], 'print a JSON object for each line'],
    ],
    on: 'app',
    async run(call) {
      const { app, options } = call;
      const query = {
        count: lineCount(call),
        since: Date.parse(readAppState(app).createdAt),
        matches: processFilter(call),
        followUntil: options.follow ? whenClientLeaves() : undefined,
      };
      const lines =
        call.args[0] === 'nginx' ? nginxLogLines(app, query) : supervisorOf(app.host).logs(app, query);
      for await (const line of lines) {
        if (process.stdout.write(`${format(line, Boolean(options.json))}\n`)) continue;
        if (
          !process.stdout.writable ||
          (await once(process.stdout, 'drain').then(
            () => false,
            () => true,
          ))
        )
          return;
      }
    },
  },
];
