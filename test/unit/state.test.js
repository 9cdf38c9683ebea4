import { appendFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { afterAll, expect, test } from 'vitest';
import { Request } from '../../src/host/spool/request.ts';
import { readState, writeState } from '../../src/state/store.ts';
import { tryLock } from '../../src/lib/system/lock.ts';
import { rotateIfLarge, tailLogs } from '../../src/lib/system/log-tail.ts';
import { scratch } from '../support/shell.js';

const folder = scratch('state');
const Schema = v.object({ count: v.number() });
afterAll(() => rmSync(folder, { recursive: true }));

test('state carries its format, and no temporary file stays', () => {
  const file = join(folder, 'a.json');
  writeState(file, { count: 1 });
  expect(JSON.parse(readFileSync(file, 'utf8'))).toEqual({ format: 1, count: 1 });
  expect(readState(file, Schema)).toEqual({ count: 1 });
  expect(readdirSync(folder)).toEqual(['a.json']);
});

test.each([
  ['{"format":1,', 'not valid JSON'],
  ['null', 'corrupt'],
  ['{"count":1}', 'format is missing'],
  ['{"format":1,"count":"secret"}', /count is missing or not valid$/],
  ['{"format":2,"count":1}', 'from a newer paas'],
])('%s is refused', (text, message) => {
  writeFileSync(join(folder, 'bad.json'), text);
  expect(() => readState(join(folder, 'bad.json'), Schema)).toThrow(message);
});

test('a lock excludes others until it is released', async () => {
  const file = join(folder, 'lock');
  const unlock = await tryLock(file, 0);
  expect(await tryLock(file, 0)).toBeUndefined();
  unlock();
  expect(await tryLock(file, 0)).toBeTypeOf('function');
});

test('a request cannot name anything but an app and its instances', () => {
  const isValid = (app, instance) => v.is(Request, { app, actions: [{ do: 'stop', instances: [instance] }] });
  expect(isValid('api', 'web.1.v2.a')).toBe(true);
  expect([
    isValid('../etc', 'web.1.v2.a'),
    isValid('api*', 'web.1.v2.a'),
    isValid('api', '*'),
    isValid('api', '../x.1.v2.a'),
  ]).not.toContain(true);
});

test('the tail of a log spans chunks and rotations, and following loses no line', async () => {
  const file = join(folder, 'app.log');
  const write = (time) => {
    rotateIfLarge(file, 400_000, 3);
    appendFileSync(file, `${time} ${'é'.repeat(500)}\n`);
  };
  for (let time = 1; time <= 1390; time++) write(time);
  const stop = new AbortController();
  const query = {
    count: 700,
    since: 0,
    matches: ({ text }) => text.length === 500,
    followUntil: stop.signal,
  };
  const seen = [];
  for await (const { time } of tailLogs(
    () => [file],
    (line) => ({ time: parseInt(line), text: line.split(' ')[1] }),
    query,
  )) {
    seen.push(time);
    if (time === 1390) for (let next = 1391; next <= 1700; next++) write(next);
    if (time === 1700) stop.abort();
  }
  expect(seen).toEqual(Array.from({ length: 1010 }, (_, index) => 691 + index));
  expect(readdirSync(folder).filter((name) => name.startsWith('app.log'))).toHaveLength(3);
});

test('a line that is still being written is followed only once it is whole', async () => {
  const file = join(folder, 'slow.log');
  const long = 'x'.repeat(600_000);
  writeFileSync(file, `one\n${long}`);
  const stop = new AbortController();
  const rest = { one: 'y\nthr', [`${long}y`]: 'ee\n' };
  const seen = [];
  for await (const { text } of tailLogs(
    () => [file],
    (text) => ({ time: 1, text }),
    { count: 9, since: 0, matches: () => true, followUntil: stop.signal },
  )) {
    seen.push(text);
    if (text in rest) appendFileSync(file, rest[text]);
    else stop.abort();
  }
  expect(seen).toEqual(['one', `${long}y`, 'three']);
});
