import { PaasError } from '../../lib/errors.ts';

export const KILLED = 137;

export const KILLED_CAUSE = 'It was killed, probably for lack of memory.';

/** Something of the app's ran, and failed. */
export class CommandFailed extends PaasError {}

export function assertSucceeded(what: string, status: number): void {
  if (status === 0) return;
  const hint =
    status === KILLED
      ? `${KILLED_CAUSE} It shares the apps' memory (paas setup --apps-memory), so stop other apps meanwhile, or give the server more memory or swap.`
      : 'Its output is above.';
  throw new CommandFailed(`${what} failed with status ${status}`, hint);
}
