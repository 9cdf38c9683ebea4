import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readAppJson } from '../../src/deploy/build/source/app-json.ts';
import { planSetUp } from '../../src/deploy/build/source/heroku.ts';
import { FileError } from '../../src/lib/errors.ts';
import { awkwardText, forAllAsync } from '../support/properties.js';
import { treeOf } from '../support/trees.js';

const SOURCE = { procfile: { processes: [] }, settings: {} };
const read = (keys, isPreview = false) =>
  readAppJson(
    treeOf({ 'app.json': typeof keys === 'string' ? keys : JSON.stringify(keys, null, 1) }),
    isPreview,
    () => {},
  );

test('what the app has already goes before app.json', async () => {
  const appJson = await read({
    env: {
      A: 'a',
      B: { generator: 'secret' },
      C: {},
      D: { value: 5 },
      E: { value: '' },
      REDIS_URL: {},
      NGINX_SERVER_NAME: 'x',
      NODE_VERSION: '22',
    },
    addons: [
      'heroku-postgresql:essential-0',
      'heroku-redis',
      { plan: 'heroku-postgresql', as: 'OTHER' },
      'jawsdb',
    ],
    formation: [{ process: 'web', quantity: '2' }],
    scripts: { postdeploy: { command: 'seed', size: 'x' }, dokku: {}, test: 'a' },
  });
  expect(planSetUp(appJson, SOURCE, { A: '', DATABASE_URL: 'elsewhere' })).toMatchObject({
    values: { D: '5', NODE_VERSION: '22' },
    generated: ['B'],
    missing: [{ name: 'C' }, { name: 'E' }],
    addons: [{ name: 'redis' }, { name: 'mysql', variable: 'JAWSDB_URL' }],
    replaced: [{ name: 'postgres' }],
    formation: { web: 2 },
    postdeploy: 'seed',
    unread: ['the second add-on heroku-postgresql', 'scripts.dokku', 'env.NGINX_SERVER_NAME'],
  });
});

test.each([
  ['{\n"env": {\n"A": "a"\n"B": "b"}}', 'line 4: this is not valid JSON'],
  [{ env: ['A'] }, 'line 2: env must be an object'],
  [{ env: { A: 'a', 'B C': 'b' } }, 'line 4: env.B C must be named like a variable'],
  [{ env: { A: { generator: 'uuid' } } }, 'line 4: env.A.generator must be "secret"'],
  [{ formation: { web: { quantity: -1 } } }, 'line 4: formation.web.quantity must be a number'],
  [{ addons: [1] }, 'line 3: addons.0 must be a name'],
  [
    { environments: { review: { scripts: { postdeploy: [] } } } },
    'line 5: environments.review.scripts.postdeploy must be',
  ],
])('%j is refused', (keys, message) => expect(read(keys, true)).rejects.toThrow(`app.json, ${message}`));

test('a value arrives as it was written', () =>
  forAllAsync(awkwardText().filter(Boolean), async (text) => {
    const { values } = planSetUp(await read({ env: { A: text, B: { value: text } } }), SOURCE, {});
    expect(values).toEqual({ A: text, B: text });
  }));

test('any JSON is read, or refused with its line', () => {
  const inner = fc.dictionary(
    fc.constantFrom('A', 'value', 'plan', 'as', 'quantity', 'postdeploy', '__proto__'),
    fc.jsonValue({ maxDepth: 1 }),
  );
  const value = fc.oneof(fc.jsonValue({ maxDepth: 2 }), inner, fc.array(inner), fc.record({ A: inner }));
  return forAllAsync(
    fc.dictionary(fc.constantFrom('env', 'addons', 'formation', 'scripts'), value),
    async (keys) => {
      expect(
        await read(keys).then(
          () => true,
          (error) => error instanceof FileError,
        ),
      ).toBe(true);
    },
  );
});
