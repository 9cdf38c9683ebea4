import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { listFolder } from '../../../lib/system/files.ts';
import { rotateIfLarge, tailLogs } from '../../../lib/system/log-tail.ts';
import type { App } from '../../../state/app.ts';
import { processName } from '../../../state/instances.ts';
import { droppedNotice, type LogLine, type LogQuery } from '../supervisor.ts';

const droppedByFile = new Map<string, number>();

export function appendLogLine(
  app: App,
  unit: { logBytes: number; logFiles: number },
  { time, instance, text }: LogLine,
): void {
  const file = join(app.paths.logs, `${processName(instance)}.log`);
  const dropped = droppedByFile.get(file) ?? 0;
  const start = `${new Date(time).toISOString()} ${instance}`;
  // The last write may have ended within a line.
  const notice = dropped > 0 ? `\n${start} ${droppedNotice(dropped, 'because the disk was full')}\n` : '';
  try {
    rotateIfLarge(file, unit.logBytes, unit.logFiles);
    appendFileSync(file, `${notice}${start} ${text}\n`);
    droppedByFile.delete(file);
  } catch {
    // A full disk loses log lines; it must not take the server down.
    droppedByFile.set(file, dropped + 1);
  }
}

export function fileLogLines(app: App, query: LogQuery): AsyncIterable<LogLine> {
  const files = (): string[] =>
    listFolder(app.paths.logs)
      .filter((name) => /\.\d+\.log$/.test(name))
      .map((name) => join(app.paths.logs, name));
  // A power cut may leave a line without its start.
  const matches = (line: LogLine): boolean => !Number.isNaN(line.time) && query.matches(line);
  return tailLogs(files, parseLine, { ...query, matches });
}

function parseLine(line: string): LogLine {
  const [, time = '', instance = '', text = ''] = /^(\S+) (\S+) (.*)$/s.exec(line) ?? [];
  return { time: Date.parse(time), instance, text };
}
