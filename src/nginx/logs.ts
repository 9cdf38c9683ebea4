import { statSync } from 'node:fs';
import { join } from 'node:path';
import type { LogLine, LogQuery } from '../host/supervisor/supervisor.ts';
import { tailLogs } from '../lib/system/log-tail.ts';
import type { App } from '../state/app.ts';

const MAX_BYTES = 10 * 1024 * 1024;

const nginxLogFiles = (app: App): string[] =>
  ['access.log', 'error.log'].map((name) => join(app.paths.logs, name));

/** All that nginx writes for the app. */
export const filesOfNginx = (app: App): string[] => [...nginxLogFiles(app), app.paths.visits];

export function oversizedNginxLogs(app: App): string[] {
  return filesOfNginx(app).filter(
    (file) => (statSync(file, { throwIfNoEntry: false })?.size ?? 0) > MAX_BYTES,
  );
}

export function nginxLogLines(app: App, query: LogQuery): AsyncIterable<LogLine> {
  // nginx writes whole seconds.
  return tailLogs(() => nginxLogFiles(app), parseLine, {
    ...query,
    since: Math.floor(query.since / 1000) * 1000,
  });
}

function parseLine(line: string, file: string): LogLine {
  const [, time = '', text = line] = /^(\d{4}[-/]\d\d[-/]\d\d[T ]\S+) (.*)$/s.exec(line) ?? [];
  return {
    time: Date.parse(time) || Date.now(),
    instance: file.endsWith('error.log') ? 'nginx.error' : 'nginx.access',
    text,
  };
}
