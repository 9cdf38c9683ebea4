import { PaasError } from '../../lib/errors.ts';
import { waitUntil } from '../../lib/system/wait.ts';
import { type App, readAppState } from '../../state/app.ts';
import { typed } from '../../state/host.ts';

const PATIENCE_MS = 180_000;

export const unfinishedRestore = ({ host, name }: App): PaasError =>
  new PaasError(
    `the last restore of ${name} is not finished`,
    `To finish it, or see why not: ${typed(host, `start ${name}`)}`,
  );

/** For a moment after a restore takes effect, DATA_ROOT still holds the old data. */
export async function waitForRestoredData(app: App): Promise<void> {
  const isInPlace = (): boolean => readAppState(app).restore?.phase !== 'committed';
  if (!(await waitUntil(isInPlace, { timeoutMs: PATIENCE_MS }))) throw unfinishedRestore(app);
}
