import { expect, test } from 'vitest';
import { tagsOf, withOwners } from '../../src/extras/backup/ownership.ts';

const day = (number) => `2030-01-${String(number).padStart(2, '0')}T00:00:00.000Z`;
const app = (identity, born, name, former = {}, more = {}) => ({
  ...{ identity, name, createdAt: day(born), ...more },
  formerNames: Object.entries(former).map(([was, until]) => ({ name: was, until: day(until) })),
});
const copy = (madeAs, number, lineage, server = 'here') => ({
  ...{ madeAs, server, tags: ['paas', ...(lineage ? tagsOf(lineage) : [])] },
  id: `${day(number).slice(0, 10).replaceAll('-', '')}-000000`,
});
const owners = (copies, own = []) => withOwners(copies, own, 'here').map((one) => one.app);

const [shop, store, newShop] = [
  app('a', 2, 'shop'),
  app('a', 2, 'store', { shop: 10 }),
  app('b', 11, 'shop'),
];

test('copies with and without tags follow their app, and a new app of the old name has its own', () => {
  const copies = [copy('shop', 3), copy('shop', 4, shop), copy('shop', 12), copy('shop', 13, newShop)];
  expect(withOwners(copies, [store, newShop], 'here').map((one) => [one.app, one.identity])).toEqual([
    ['store', 'a'],
    ['store', 'a'],
    ['shop', 'b'],
    ['shop', 'b'],
  ]);
});

test('renaming the new app takes none of them along', () =>
  expect(
    owners(
      [copy('shop', 3), copy('shop', 4, shop, 'gone'), copy('shop', 5, null, 'gone')],
      [store, app('b', 11, 'mine', { shop: 14 })],
    ),
  ).toEqual(['store', 'store', 'store']));

test('a new server learns of the rename from the newest copy', () =>
  expect(
    owners([copy('shop', 3), copy('shop', 4, shop), copy('store', 11, store), copy('shop', 12, newShop)]),
  ).toEqual(['store', 'store', 'store', 'shop']));

test('copies of an app that was restored follow the renames of the restored one', () =>
  expect(
    owners(
      [copy('shop', 3, null, 'gone'), copy('store', 11, store, 'gone')],
      [app('c', 20, 'outlet', { store: 21 })],
    ),
  ).toEqual(['outlet', 'outlet']));

test("another server's rename takes nothing from this server's app of that name", () =>
  expect(
    owners(
      [copy('shop', 3), copy('shop', 4, app('c', 1, 'shop')), copy('store', 11, store, 'there')],
      [app('c', 1, 'shop')],
    ),
  ).toEqual(['shop', 'shop', 'store']));

test('two apps that trade names keep their own', () =>
  expect(
    owners(
      [copy('red', 3), copy('blue', 3)],
      [app('a', 1, 'blue', { red: 5, spare: 7 }), app('b', 1, 'red', { blue: 6 })],
    ),
  ).toEqual(['blue', 'red']));

test('tags that lead in a circle come to an end', () => {
  const [one, other] = [app('a', 1, 'red', { blue: 9 }), app('b', 1, 'blue', { red: 9 })];
  expect(owners([copy('red', 2, one), copy('blue', 2, other)])).toEqual(['blue', 'red']);
});
