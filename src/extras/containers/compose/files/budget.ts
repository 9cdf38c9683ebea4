import { FileError } from '../../../../lib/errors.ts';

/** For all the files of a project together, since a few lines can stand for more than any memory holds. */
const LIMITS = {
  tokens: [500_000, 'the Compose files have more than 500,000 words, signs and spaces', 'Shorten them.'],
  files: [1000, 'there are more than 1,000 files and documents, counting each include', 'Include fewer.'],
  values: [
    500_000,
    'this is too large: with aliases and extends written out, there are more than 500,000 values',
    'Use fewer of those.',
  ],
  variables: [
    500_000,
    'the env files and the config come to more than 500,000 variables, counting each use',
    'Name fewer files in env_file.',
  ],
  text: [
    32 * 1024 * 1024,
    'this is too large: with variables, aliases and files filled in, there is more than 32 MB of text',
    'Keep large content in a file, and mount that.',
  ],
  mounts: [5000, 'there are more than 5,000 mounts and secrets', 'Mount a folder that holds them.'],
} as const;

/** What reading one project has cost so far. */
export class Budget {
  private readonly spent = new Map<keyof typeof LIMITS, number>();

  spend(kind: keyof typeof LIMITS, amount: number, file: string, line: number): void {
    const [limit, cause, hint] = LIMITS[kind];
    const spent = (this.spent.get(kind) ?? 0) + amount;
    if (spent > limit) throw new FileError(file, line, cause, hint);
    this.spent.set(kind, spent);
  }
}
