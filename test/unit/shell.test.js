import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseRemote } from '../../src/client/remote.ts';
import { appNameFromRepoPath } from '../../src/host/ssh/request.ts';
import { shellJoin, splitWords } from '../../src/lib/text/shell.ts';
import { awkwardText, forAll, SEED } from '../support/properties.js';

test.each([
  ['a  b\tc', ['a', 'b', 'c']],
  [`A='x y' "" B="\\$1 \\d"`, ['A=x y', '', 'B=$1 \\d']],
  [String.raw`'a\\b'"'"'c'`, [String.raw`a\\b'c`]],
  ['a\\ b $HOME `id` #x;y|z *', ['a b', '$HOME', '`id`', '#x;y|z', '*']],
])('%s splits without expansion', (line, words) => {
  expect(splitWords(line)).toEqual(words);
});

test.each(["a 'b", 'a "b', 'a\\'])('%s is refused', (line) => {
  expect(() => splitWords(line)).toThrow(/unclosed|backslash/);
});

test('splitting undoes quoting', () => {
  forAll(fc.array(awkwardText(['\r'])), (words) => void expect(splitWords(shellJoin(words))).toEqual(words));
});

test.each(['sh', 'bash'])('%s reads quoted words back unchanged', (shell) => {
  const words = fc.sample(awkwardText(['\r']), { seed: SEED, numRuns: 500 });
  const output = execFileSync(shell, [], { input: `printf '%s\\0' ${shellJoin(words)}`, encoding: 'utf8' });
  expect(output.split('\0').slice(0, -1)).toEqual(words);
});

test.each(['app', '/app', 'app.git', '/app.git/', '~/app', '/~/app.git'])(
  'the repo path %s names app',
  (path) => {
    expect(appNameFromRepoPath(path)).toBe('app');
  },
);

test.each([
  ['paas@host:app', { target: 'paas@host', app: 'app' }],
  ['alias:/app.git', { target: 'alias', app: 'app' }],
  ['ssh://me@127.0.0.1:2222/app', { target: 'me@127.0.0.1', port: '2222', app: 'app' }],
  ['ssh://paas@[::1]/app', { target: 'paas@::1', app: 'app' }],
  ['https://example.com/app', undefined],
  ['/srv/app', undefined],
])('the remote %s', (url, remote) => {
  expect(parseRemote(url)).toEqual(remote);
});
