import { execFileSync } from 'node:child_process';
import { mkdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { enqueueCall, hasCalls, hasRoom, sortQueue, withCalls } from '../../src/extras/forge/queue.ts';
import { appNamed } from '../../src/state/app.ts';
import { hostPaths } from '../../src/state/paths.ts';
import { writeWebhook } from '../../src/state/webhooks.ts';
import { scratch } from '../support/shell.js';

const ID = 'a'.repeat(32);
let [host, app] = [];

beforeEach(() => {
  const root = scratch('queue');
  host = { paths: hostPaths(root, join(root, 'run')) };
  app = appNamed(host, 'shop');
  for (const folder of [host.paths.webhookQueue, app.paths.folder]) mkdirSync(folder, { recursive: true });
  writeFileSync(app.paths.state, '');
  writeWebhook(app, { id: ID, secret: ID, previews: true }, { repo: null, key: 'admin' });
});

const call = (number) => enqueueCall(host.paths, ID, { kind: 'pull-request', number, branch: 'a' });

async function carriedOut(of = app) {
  const numbers = [];
  await withCalls(of, async (calls) => void numbers.push(...calls.map(({ number }) => number)));
  return numbers.sort((one, other) => one - other);
}

test('every call that was taken is carried out, and no more are taken while 200 wait', async () => {
  const numbers = Array.from({ length: 210 }, (_, index) => index + 1);
  numbers.forEach(call);
  expect(hasRoom(host.paths, ID)).toBe(true);
  sortQueue(host);
  expect([hasRoom(host.paths, ID), hasRoom(host.paths, 'other')]).toEqual([false, true]);
  expect(await carriedOut()).toEqual(numbers);
  expect([hasRoom(host.paths, ID), hasCalls(app, ID)]).toEqual([true, false]);
});

test('calls get another try after an error', async () => {
  call(1);
  sortQueue(host);
  await expect(withCalls(app, () => Promise.reject(new Error('the disk is full')))).rejects.toThrow('full');
  expect(await carriedOut()).toEqual([1]);
});

test('a call during a rename goes to the new name', async () => {
  const renamed = appNamed(host, 'store');
  mkdirSync(dirname(app.paths.renamedTo), { recursive: true });
  symlinkSync('store', app.paths.renamedTo);
  renameSync(app.paths.folder, renamed.paths.folder);
  call(1);
  expect(sortQueue(host).map(({ name }) => name)).toEqual(['store']);
  expect(await carriedOut(renamed)).toEqual([1]);
});

test('a link, a pipe or a corrupt file in the queue is dropped, and costs no other call', async () => {
  const queued = (name) => join(host.paths.webhookQueue, `${ID}.${name}`);
  const secret = join(app.paths.folder, 'secret');
  writeFileSync(secret, JSON.stringify({ format: 1, kind: 'pull-request', number: 2, branch: 'a' }));
  symlinkSync(secret, queued('link'));
  execFileSync('mkfifo', [queued('pipe')]);
  writeFileSync(queued('corrupt'), '{');
  call(1);
  sortQueue(host);
  expect([await carriedOut(), hasCalls(app, ID)]).toEqual([[1], false]);
});
