import { existsSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { settingsOf } from '../../../deploy/plan/environment.ts';
import { unitSettings } from '../../../deploy/plan/unit-settings.ts';
import { ask } from '../../../host/spool/ask.ts';
import { fileLogLines } from '../../../host/supervisor/embedded/log-files.ts';
import { supervisorOf } from '../../../host/supervisor/index.ts';
import type { LogLine, LogQuery } from '../../../host/supervisor/supervisor.ts';
import { explain } from '../../../lib/errors.ts';
import { type App, readAppState } from '../../../state/app.ts';
import { liveRecord } from '../../../state/releases.ts';

const COLLECT_EVERY_MS = 700;

/** Has root copy what the nodes have logged since the last time. A node that does not answer keeps its lines until it does. */
export async function collectLogs(app: App): Promise<void> {
  if (!existsSync(app.paths.onCluster)) return;
  const release = liveRecord(app, readAppState(app))?.release;
  const { logBytes, logFiles } = unitSettings(release && settingsOf(release));
  await ask(app, { do: 'collect-logs', logBytes, logFiles });
}

async function keepCollecting(app: App, until: AbortSignal): Promise<void> {
  while (!until.aborted) {
    await sleep(COLLECT_EVERY_MS);
    await collectLogs(app).catch(() => {});
  }
}

async function* interleaved<Item>(sources: AsyncIterable<Item>[]): AsyncIterable<Item> {
  const merged = new PassThrough({ objectMode: true });
  const copies = sources.map((source) => pipeline(source, merged, { end: false }));
  Promise.all(copies).then(
    () => merged.end(),
    (error: Error) => merged.destroy(error),
  );
  yield* merged;
}

/** The lines of this server and those of the nodes, in order of time. */
export async function* mergedLogs(app: App, query: LogQuery): AsyncIterable<LogLine> {
  await collectLogs(app).catch((error: unknown) =>
    console.error(`warning: the newest lines may be missing: ${explain(error).message}`),
  );
  const sources = (asked: LogQuery): AsyncIterable<LogLine>[] => [
    supervisorOf(app.host).logs(app, asked),
    fileLogLines(app, asked),
  ];
  const following = query.followUntil && interleaved(sources({ ...query, count: 0 }))[Symbol.asyncIterator]();
  // Asked for now, so that no line falls between the past ones and the new.
  let next = following?.next();
  const past: LogLine[] = [];
  for (const source of sources({ ...query, followUntil: undefined }))
    for await (const line of source) past.push(line);
  yield* past.sort((one, other) => one.time - other.time).slice(Math.max(past.length - query.count, 0));

  if (!following || !query.followUntil) return;
  void keepCollecting(app, query.followUntil);
  for (let line = await next; line && !line.done; line = await next) {
    yield line.value;
    next = following.next();
  }
}
