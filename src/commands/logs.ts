import { once } from 'node:events';
import { extras } from '../deploy/interfaces/extras.ts';
import { whenClientLeaves } from '../host/ssh/client-gone.ts';
import type { LogLine } from '../host/supervisor/supervisor.ts';
import { PaasError } from '../lib/errors.ts';
import { formatTime, paint } from '../lib/text/format.ts';
import { didYouMean } from '../lib/text/suggest.ts';
import { coloursOnly, safeJson } from '../lib/text/terminal.ts';
import { nginxLogLines } from '../nginx/logs.ts';
import { readAppState } from '../state/app.ts';
import { processName } from '../state/instances.ts';
import { liveRecord, readHistory } from '../state/releases.ts';
import { type AppCall, type Command, JSON_OPTION, startTime } from './kit/command.ts';

const DEFAULT_LINES = 100;
const MAX_LINES = 100_000;

function lineCount({ options }: AppCall): number {
  const asked = String(options.lines ?? (options.since ? MAX_LINES : DEFAULT_LINES));
  if (/^\d+$/.test(asked) && Number(asked) <= MAX_LINES) return Number(asked);
  throw new PaasError(`-n takes a number from 0 to ${MAX_LINES}`);
}

/** A Compose file may have an nginx of its own. */
function wantsRequests({ app, args, options }: AppCall): boolean {
  if (options.requests || args[0] !== 'nginx') return Boolean(options.requests);
  return !liveRecord(app, readAppState(app))?.release.services?.some(({ name }) => name === 'nginx');
}

/** `web` selects every web process, `web.2` one of them. */
function processFilter({ app, args: [asked] }: AppCall): (line: LogLine) => boolean {
  // piku spells "all" as *.
  if (!asked || asked === '*') return () => true;
  const releases = readHistory(app).flatMap(({ release }) => release ?? []);
  const types = new Set(releases.flatMap(({ build }) => build.processes.map(({ name }) => name)));
  for (const { type } of extras().addons.processes(app)) types.add(type);
  if (releases.some(({ build }) => build.containers)) types.add('podman');
  // What the chores say of their failures.
  if (asked !== 'paas' && types.size > 0 && !types.has(asked.replace(/\.\d+$/, ''))) {
    throw new PaasError(
      `${app.name} has no process type ${asked}`,
      `${didYouMean(asked, types)}It has ${[...types].join(', ')}.`,
    );
  }
  return ({ instance }) => instance.startsWith(`${asked}.`);
}

function textFilter({ options: { grep } }: AppCall): RegExp {
  try {
    return new RegExp(typeof grep === 'string' ? grep : '');
  } catch (error) {
    throw new PaasError(
      `--grep: ${(error as Error).message}`,
      'Put a \\ before a character that is meant as it is.',
    );
  }
}

function format({ time, instance, text }: LogLine, json: boolean): string {
  const [when, name] = [new Date(time).toISOString(), processName(instance)];
  if (json) return safeJson({ time: when, process: name, text });
  return `${paint('dim', formatTime(when))} ${paint('cyan', name)} | ${coloursOnly(text)}`;
}

export const logCommands: Command[] = [
  {
    usage: 'logs <app> [type]',
    summary: 'Show and follow the logs; the type nginx shows requests',
    options: [
      ['-n, --lines <count>', `how many past lines (${DEFAULT_LINES})`],
      ['--since <time>', 'only lines after a date, or from the last 10m, 2h, …'],
      ['--grep <pattern>', 'only lines that match a regular expression'],
      ['--requests', 'show requests, also where a Compose service is named nginx'],
      ['--no-follow', 'stop after the past lines'],
      [JSON_OPTION[0], 'print a JSON object for each line'],
    ],
    on: 'app',
    audit: false,
    async run(call) {
      const { app, options } = call;
      const isOfRequests = wantsRequests(call);
      const [fromProcess, pattern] = [isOfRequests ? () => true : processFilter(call), textFilter(call)];
      const query = {
        count: lineCount(call),
        since: Math.max(Date.parse(readAppState(app).createdAt), startTime(call)),
        matches: (line: LogLine) => fromProcess(line) && pattern.test(line.text),
        followUntil: options.follow ? whenClientLeaves() : undefined,
      };
      const lines = isOfRequests
        ? nginxLogLines(app, query)
        : (await import('../deploy/runners/processes.ts')).logsOf(app, query);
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
