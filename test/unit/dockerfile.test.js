import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readDockerfile } from '../../src/extras/containers/dockerfile/recipe.ts';
import { PaasError } from '../../src/lib/errors.ts';
import { unusedImages } from '../../src/extras/containers/prune-images.ts';
import { seenFromContainer } from '../../src/extras/containers/plan/network.ts';
import { fullReference, isImageReference } from '../../src/lib/text/image-reference.ts';
import { awkwardText, forAllAsync } from '../support/properties.js';
import { treeOf } from '../support/trees.js';

const read = (Dockerfile, files = {}, target) =>
  readDockerfile(
    treeOf({ Dockerfile, ...files }),
    { context: '', file: 'Dockerfile', target, args: {} },
    () => {},
  );

test('what podman understands stays as it is written', async () => {
  const text = 'ARG V=1\nfrom a:$V AS b\nRUN echo "<<EOF" $((1<<2)) \\\n  # why\n  && true\nCMD ["a"]\n';
  expect((await read(`\uFEFF# syntax=x\n${text}`.replaceAll('\n', '\r\n'), {}, 'B')).text).toBe(text);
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
])('%j is refused', async (text, cause) => {
  await expect(read(text)).rejects.toThrow(`Dockerfile, ${cause}`);
});

test('no text gives anything but a clear error', async () => {
  const words = ['RUN ', 'COPY ', '\nRUN ', '--mount=', 'type=secret,', 'env=', '<<E', '\nE\n', '["', '"]'];
  await forAllAsync(awkwardText(words), async (text) => {
    const outcome = await read(`FROM a\nRUN ${text}`).catch((error) => error);
    expect(outcome instanceof PaasError || outcome.text.startsWith('FROM a\n')).toBe(true);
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
  expect(mounted).toEqual(['app/lock', 'app']);
});
