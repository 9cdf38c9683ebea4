import { closeSync, openSync, statfsSync, writeSync } from 'node:fs';
import { CancelledError, DISK_FULL, errorText, explain, PaasError } from '../../lib/errors.ts';
import { Reporter, type Write } from '../../lib/text/reporter.ts';
import { type App, type AppState, readAppState } from '../../state/app.ts';
import { typed } from '../../state/host.ts';
import {
  readHistory,
  releaseLogFile,
  releaseNumbers,
  type ReleaseRecord,
  writeRecord,
} from '../../state/releases.ts';
import { enqueue } from '../alerts/outbox.ts';
import type { Change } from './change.ts';

const MAX_LOG_BYTES = 10 * 1024 * 1024;
const FULL_BELOW_BYTES = 256 * 1024;

export interface Attempt extends Change {
  record: ReleaseRecord;
  /** That of the commit's ENV, for a first deploy that fails before it has a release. */
  notifyUrl?: string;
}

type Intent = Pick<ReleaseRecord, 'summary' | 'commit' | 'pushedBy' | 'previous'> & { caches?: string[] };

/** Gives a change the next release number, and stores its output and its outcome. */
export async function attemptRelease<T>(
  change: Change,
  intent: Intent,
  work: (attempt: Attempt) => Promise<T>,
): Promise<T> {
  const {
    app,
    access: { key },
  } = change;
  const number = (releaseNumbers(app).at(-1) ?? 0) + 1;
  const createdAt = new Date().toISOString();
  const record: ReleaseRecord = {
    number,
    caches: [],
    ...intent,
    key,
    createdAt,
    outcome: 'running',
    release: null,
  };
  writeRecord(app, record);
  const fd = openSync(releaseLogFile(app, number), 'w', 0o600);
  const log = cappedLog(fd);
  const report = new Reporter((chunk) => {
    log(chunk);
    change.report.write(chunk);
  });
  const attempt: Attempt = { ...change, report, record };
  try {
    return await work(attempt);
  } catch (cause) {
    const error = blameFullDisk(app, cause);
    log(errorText(error));
    record.outcome = error instanceof CancelledError ? 'cancelled' : 'failed';
    throw error;
  } finally {
    closeSync(fd);
    try {
      closeRecord(app, readAppState(app), record, attempt.notifyUrl);
    } catch {
      // On a full disk the record stays open until the next recovery; the change's own result stands.
    }
  }
}

/** For attempts whose process died. */
export function closeOpenRecords(app: App, state: AppState): void {
  for (const record of readHistory(app)) {
    try {
      if (record.outcome === 'running') closeRecord(app, state, record);
    } catch {
      // A full disk must not keep the app's processes from being put right.
    }
  }
}

function closeRecord(app: App, state: AppState, record: ReleaseRecord, notifyUrl?: string): void {
  const { number, release } = record;
  const ending = record.outcome === 'running' ? 'interrupted' : record.outcome;
  const outcome = state.live?.release === number ? 'succeeded' : state.staged === number ? 'staged' : ending;
  const ok = outcome === 'succeeded' || outcome === 'staged';
  writeRecord(app, { ...record, outcome, release: ok ? release : null });
  const verdict = outcome === 'succeeded' || outcome === 'failed' ? outcome : `was ${outcome}`;
  const advice = ok ? '' : ` See: ${typed(app.host, `releases:log ${app.name} v${number}`)}`;
  const text = `${app.name}: v${number} ${verdict} (${record.summary.slice(0, 200)}, by ${record.key}).${advice}`;
  enqueue(
    app.host,
    { event: 'deploy', app: app.name, ok, text },
    [app],
    release?.environment.PAAS_NOTIFY_URL ?? notifyUrl,
  );
}

function cappedLog(fd: number): Write {
  let written = 0;
  return (chunk) => {
    try {
      if (written < MAX_LOG_BYTES) written += writeSync(fd, Buffer.from(chunk));
    } catch {
      // The user still sees the output.
    }
  };
}

/** Tools report a full disk in many ways, and some not at all. */
function blameFullDisk(app: App, error: unknown): unknown {
  const { bavail, bsize } = statfsSync(app.host.root);
  if (bavail * bsize > FULL_BELOW_BYTES || explain(error).message.includes(DISK_FULL)) return error;
  return new PaasError(`${DISK_FULL}: ${explain(error).message}`, 'Free some space, then try again.');
}
