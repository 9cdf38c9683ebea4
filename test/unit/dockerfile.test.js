import fc from 'fast-check';
import { expect, test } from 'vitest';
import { inContext, readDockerfile, translate } from '../../src/extras/containers/dockerfile/recipe.ts';
import { selectPaths } from '../../src/extras/containers/dockerfile/selection.ts';
import { expandWord, literalWord } from '../../src/extras/containers/dockerfile/variables.ts';
import { PaasError } from '../../src/lib/errors.ts';
import { exec } from '../../src/lib/system/exec.ts';
import { unusedImages } from '../../src/extras/containers/prune-images.ts';
import { seenFromContainer } from '../../src/extras/containers/plan/network.ts';
import { fullReference, isImageReference } from '../../src/lib/text/image-reference.ts';
import { awkwardText, forAll, forAllAsync } from '../support/properties.js';
import { treeOf } from '../support/trees.js';

const read = (Dockerfile, files = {}, target) =>
  readDockerfile(
    treeOf({ Dockerfile, ...files }),
    { context: '', file: 'Dockerfile', target, args: {} },
    () => {},
  );

test('what podman understands stays as it is written', async () => {
  const steps = 'RUN echo "<<EOF" $((1 << N)) \\\n  # why\n  && true\nENV A="${B:-c}"\nCMD ["a"]\n';
  const text = `\uFEFF# syntax=x\nARG V=1\nfrom a:$V AS b\n${steps}`;
  expect((await read(text.replaceAll('\n', '\r\n'), {}, 'B')).text).toBe(`FROM a:1 AS b\n${steps}`);
});

test('a line gets the blame for its base image, and not for a program of the server that fails', async () => {
  const withBase = (base) => translate({ file: 'Dockerfile', args: {} }, { text: 'FROM a' }, { base });
  await expect(withBase(() => Promise.reject(new PaasError('no a')))).rejects.toThrow('line 1: no a');
  await expect(withBase(() => exec(['false']))).rejects.toThrow(/^false failed/);
});

test('only the stages that the target needs are built, each after those, and volumes come last', async () => {
  const { text } = await read(`FROM a-$TARGETOS AS base
ARG V=1
VOLUME /v$V
FROM unused
FROM base AS last
COPY --from=tools /a /
FROM b AS Tools
FROM last`);
  expect(text.trim().split('\n')).toEqual([
    ...[
      'FROM a-linux AS base',
      'ARG V="1"',
      'FROM b AS tools',
      'FROM base AS last',
      'ARG V="1"',
      'COPY --from=tools /a /',
    ],
    ...['FROM last AS paas-4', 'ARG V="1"', 'VOLUME ["/v1"]'],
  ]);
});

test('any text is the same after it has been made a word, and variables follow the rules of a shell', () => {
  for (const escape of ['\\', '`'])
    forAll(awkwardText(), (text) => {
      expect(expandWord(literalWord(text, escape), new Map(), escape)).toBe(text.replaceAll('\n', ' '));
    });
  const values = new Map(Object.entries({ V: 'a.b.c', E: '' }));
  const word = `'$V'"\\$V$V"-\${E-x}\${E:-\${V%.*}}\${U+x}-\${V%%.*}\${V##*.}\${V#*.}-\${V/./_}`;
  expect(expandWord(word, values, '\\')).toBe('$V$Va.b.c-a.b-acb.c-a_b.c');
});

test.each([
  [{ sources: ['*/one'], pivot: '' }, 'a a/one b b/one'],
  [{ sources: ['**/two'], pivot: 'a' }, 'a a/deep a/deep/two'],
  [{ sources: ['a'], excludes: ['*', '!deep'] }, 'a a/deep a/deep/two'],
  [{ sources: ['link/o*'] }, 'a a/one link'],
  [{ sources: ['up/one'] }, 'b b/one up'],
  [{ sources: ['circle'] }, 'circle'],
  [{ sources: ['[^b-z]/?n[a-e]', 'b/\\one*'] }, 'a a/one b b/one'],
  [{ sources: ['a'], excludes: ['**wo', 'x/**'] }, 'a a/deep a/one'],
])('%j selects %s', (selection, expected) => {
  const files = ['a', 'a/one', 'a/deep', 'a/deep/two', 'b', 'b/one'].map((path) => [path, undefined]);
  const listing = new Map([...files, ['link', '/a'], ['up', '../../b'], ['circle', 'circle']]);
  expect(selectPaths(listing, selection).join(' ')).toBe(expected);
});

test('a script in a heredoc reaches the shell whole', async () => {
  await forAllAsync(awkwardText(['FROM']), async (script) => {
    fc.pre(!script.startsWith('#!') && !/^(<{7}|>{7})/m.test(script));
    const { text } = await read(`FROM a\nSHELL ["bash", "-c"]\nRUN <<END\n${script}\nEND\n`);
    expect(JSON.parse(text.split('\nRUN ')[1])).toEqual(['bash', '-c', `${script}\n`]);
  });
});

test('a step changes with the files that it mounts, and with no others', async () => {
  const step = async (files) =>
    (await read('FROM a\nRUN --mount=type=bind,source=lock,target=/lock true', files)).text;
  expect(await step({ lock: '1', other: '1' })).toBe(await step({ lock: '1' }));
  expect(await step({ lock: '1' })).not.toBe(await step({}));
});

test.each([
  ['RUN true', 'line 1: there is no FROM'],
  ['FROM a\nRUN one\n  && two', 'line 3: "&&" is not an instruction'],
  ['FROM a\nRUN <<EOF\ntrue', 'line 2: <<EOF is not closed'],
  ['FROM a\n\nRUN --network=host true', 'line 3: --network=host would leave the app'],
  ['FROM a\nCOPY', 'line 2: COPY has nothing after it'],
  ['FROM a\nRUN cat << EOF', 'line 2: << EOF is not closed'],
  ['FROM a\nENV LONELY', 'line 2: LONELY has no value'],
  ['FROM a\nCOPY --form=b a b', 'line 2: COPY has no option --form'],
  ['FROM a\nCOPY --chmod=rwx a b', 'line 2: rwx is not a mode'],
  ['FROM a\nCOPY .git/HEAD /', 'line 2: there is no .git to copy'],
  ['FROM a:$UNSET', 'line 1: "a:" is neither a stage nor the name of an image'],
  ['FROM a AS b\nCOPY --from=b a b', 'line 1: the stage b needs itself'],
])('%j is refused', async (text, cause) => {
  await expect(read(text)).rejects.toThrow(`Dockerfile, ${cause}`);
});

test('no text gives anything but a clear error', async () => {
  const words = ['RUN ', 'COPY ', '\nRUN ', '--mount=', 'type=secret,', 'env=', '<<E', '\nE\n', '["', '"]'];
  const newer = ['\nCOPY --parents ', '--exclude=', '\nENV A=', '${A#', '${A/', '[', '*'];
  await forAllAsync(awkwardText([...words, ...newer]), async (text) => {
    const outcome = await read(`FROM a\nRUN ${text}`).catch((error) => error);
    expect(outcome instanceof PaasError || outcome.text.startsWith('FROM a AS')).toBe(true);
  });
});

test('an image is named as Docker names it', () => {
  const digest = `@sha256:${'a'.repeat(64)}`;
  expect(
    ['nginx', 'a/b:1', 'index.docker.io/a', 'localhost:5000/a', `ghcr.io/a/b:1${digest}`].map(fullReference),
  ).toEqual([
    ...[
      'docker.io/library/nginx:latest',
      'docker.io/a/b:1',
      'docker.io/library/a:latest',
      'localhost:5000/a:latest',
    ],
    `ghcr.io/a/b${digest}`,
  ]);
  expect(['-q', 'oci:/etc', 'docker://a', 'A', 'a b', 'a:'].filter(isImageReference)).toEqual([]);
});

test("only addresses with one of paas's ports are sent to the server", () => {
  const variables = {
    URL: 'postgres://a@127.0.0.1:20001/a',
    OWN: 'http://localhost:3000',
    PGHOST: 'localhost',
    PGPORT: '20001',
  };
  expect(seenFromContainer(variables, [20000, 29999])).toEqual({
    ...variables,
    URL: 'postgres://a@10.88.254.2:20001/a',
    PGHOST: '10.88.254.2',
  });
});

test('an image stays with all that it is built on, and the rest go from the top', () => {
  const images = [
    { Id: 'base' },
    { Id: 'step', ParentId: 'base' },
    { Id: 'old', ParentId: 'step' },
    { Id: 'live', ParentId: 'base' },
    { Id: 'tool', Names: ['t'] },
  ];
  expect(unusedImages(images, ['live'], ['t'])).toEqual(['old', 'step']);
});

test('a mount cannot name a file above its context', async () => {
  const top = treeOf({
    'app/Dockerfile': 'FROM a\nRUN --mount=source=../../lock,target=/a --mount=target=/b true',
  });
  const { mounted } = await readDockerfile(
    top,
    { context: 'app', file: 'app/Dockerfile', args: {} },
    () => {},
  );
  expect(mounted.map((source) => inContext('app', source))).toEqual(['app/lock', 'app']);
});
