import { expect, test } from 'vitest';
import { fuzz, FUZZ_TIMEOUT } from '../support/fuzz.js';

test.each([
  ['env', 1000],
  ['procfile', 1000],
  ['dockerfile', 1000],
  ['compose', 400],
  ['archive', 1000],
  ['sftp', 500],
  ['nginx-include', 1000],
  ['webhook', 300],
  ['pg-archive', 1000],
  ['postgres-sql', 500],
  ['mysql-sql', 300],
])(
  'whatever the %s parser is given, it answers within its caps',
  async (target, inputs) => expect((await fuzz(target, { inputs })).accepted).toBeGreaterThan(inputs / 20),
  FUZZ_TIMEOUT,
);
