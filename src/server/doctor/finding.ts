import { explain } from '../../lib/errors.ts';
import { type App, listApps } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';

export interface Fault {
  problem: string;
  fix: string;
  /** Advice, or something that could not be tried. It does not fail the check. */
  isNote?: boolean;
}

export interface Result {
  check: string;
  faults: Fault[];
  notes: Fault[];
}

export interface Check {
  name: string;
  find: () => Fault[] | Promise<Fault[]>;
}

export const RUN_SETUP = 'As root, run: paas setup';

export function asFault(error: unknown, fix: string = RUN_SETUP): Fault {
  const { message, hint = fix } = explain(error);
  return { problem: message, fix: hint };
}

export async function runChecks(checks: Check[]): Promise<Result[]> {
  const results = [];
  for (const { name, find } of checks) {
    const found = await (async () => find())().catch((error: unknown) => [asFault(error)]);
    const those = (notes: boolean): Fault[] =>
      found.filter(({ isNote = false }) => isNote === notes).map(({ problem, fix }) => ({ problem, fix }));
    results.push({ check: name, faults: those(false), notes: those(true) });
  }
  return results;
}

/** An app that cannot be checked is a fault of its own, and the others are checked all the same. */
export const checkEachApp = (
  host: Host,
  name: string,
  check: (app: App) => Fault[] | Promise<Fault[]>,
): Check => ({
  name,
  async find() {
    const faults: Fault[] = [];
    for (const app of listApps(host))
      faults.push(...(await (async () => check(app))().catch((error: unknown) => [asFault(error)])));
    return faults;
  },
});
