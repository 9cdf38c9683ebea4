import { explain } from '../errors.ts';

export interface Fault {
  problem: string;
  fix: string;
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

export async function runChecks(checks: Check[]): Promise<{ check: string; faults: Fault[] }[]> {
  const results = [];
  for (const { name, find } of checks) {
    results.push({
      check: name,
      faults: await (async () => find())().catch((error: unknown) => [asFault(error)]),
    });
  }
  return results;
}
