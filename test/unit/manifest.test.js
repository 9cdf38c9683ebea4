import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { postAlert } from '../../src/extras/monitoring/alerts/post.ts';
import { Manifest } from '../../src/extras/backup/archive/manifest.ts';
import { parseState } from '../../src/state/store.ts';
import { table } from '../../src/lib/text/format.ts';

const COMMIT = 'a'.repeat(40);
const MARKUP = '<!channel>\n\x1b[2J';
const SOUND = {
  ...{ format: 1, app: 'shop--pr-1', createdAt: '2030-01-31T00:00:30.000Z', commit: COMMIT, branch: 'main' },
  ...{ refs: { 'refs/heads/a/b': COMMIT, 'refs/tags/v1': COMMIT }, shallow: [], addons: [], stopped: false },
  ...{ config: {}, previewConfig: {}, scale: {}, users: {} },
  containers: { kind: 'image', reference: 'example.com/shop:1', pulled: {} },
};
const parse = (changes) => parseState('it', JSON.stringify({ ...SOUND, ...changes }), Manifest);

test.each([
  ['app', { app: `shop${MARKUP}` }],
  ['createdAt', { createdAt: MARKUP }],
  ['containers', { containers: { ...SOUND.containers, reference: MARKUP } }],
  ['refs.refs/replace/a', { refs: { 'refs/replace/a': COMMIT } }],
  ['refs.refs/releases/v1', { refs: { 'refs/releases/v1': COMMIT } }],
  ['config.<!channel>??[2J', { config: { [MARKUP]: '' } }],
])('a manifest is refused for its %s', (field, changes) => {
  expect(SOUND).toMatchObject(parse({}));
  expect(() => parse(changes)).toThrow(`${field} is missing or not valid`);
});

test('what an earlier paas took from an archive reaches no terminal or chat as it is', async () => {
  expect(table(['CHANGE'], [[MARKUP]])).toBe('CHANGE\n<!channel>??[2J');
  let body;
  const chat = createServer(async (request, response) => ((body = await json(request)), response.end()));
  onTestFinished(() => chat.close());
  await once(chat.listen(0, '127.0.0.1'), 'listening');
  await postAlert(`http://127.0.0.1:${chat.address().port}`, { text: MARKUP }, '');
  expect(body).toMatchObject({ text: '?!channel???[2J', content: '?!channel???[2J' });
});
