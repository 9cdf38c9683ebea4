import { readFileSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { fuzz, underCaps } from '../support/fuzz.js';

async function failureOf(running) {
  const { message } = await running.catch((error) => error);
  const file = /To repeat it: node test\/support\/fuzz.js faulty (\S+)/.exec(message)[1];
  const input = readFileSync(file, 'latin1');
  rmSync(dirname(file), { recursive: true });
  return { message, input };
}

test('a result and a clear error both pass', async () => {
  expect([await underCaps('faulty', 'fine'), await underCaps('faulty', '?')]).toEqual([
    'accepted',
    'refused',
  ]);
});

test.each([
  ['spins', 'needed more than 1 s of CPU'],
  ['fills the heap', 'needed more than 256 MB'],
  ['fills buffers', 'needed more than 256 MB'],
  ['never answers', 'ended with status 13'],
])('a parser that %s fails', async (input, cause) => {
  expect(await failureOf(underCaps('faulty', input))).toEqual({
    message: expect.stringContaining(cause),
    input,
  });
});

test('mutations find an error that is not a PaasError, and the same one each time', async () => {
  const [first, second] = [await failureOf(fuzz('faulty')), await failureOf(fuzz('faulty'))];
  expect(first.message).toContain('TypeError: a bug');
  expect(first.input).toContain('bug');
  expect(second.input).toBe(first.input);
});
