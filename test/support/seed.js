import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { PROJECT } from './shell.js';

const numberFrom = (text) => createHash('sha256').update(text).digest().readUInt32BE() >>> 1;

function seedOfCommit() {
  const { status, stdout } = spawnSync('git', ['rev-parse', 'HEAD'], { cwd: PROJECT, encoding: 'utf8' });
  return status === 0 ? numberFrom(stdout.trim()) : 20261220;
}

/** For tests that try a sample: each commit tries another, and the same one every time. */
export const COMMIT_SEED = Number(
  process.env.PAAS_TEST_SEED ?? process.env.PAAS_TEST_COMMIT_SEED ?? seedOfCommit(),
);

if (!Number.isSafeInteger(COMMIT_SEED) || COMMIT_SEED < 0)
  throw new Error('PAAS_TEST_SEED must be a whole number, 0 or more.');

/** A seed for one use among many, so that they do not all make the same choice. */
export const seedFor = (use) => numberFrom(`${COMMIT_SEED} ${use}`);
