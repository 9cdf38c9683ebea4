import { expect, test } from 'vitest';
import { until } from '../support/shell.js';
import { QUICK_WORKERS, useServer } from '../support/suite.js';

const server = useServer();
const WAIT = 'until [ -e "$DATA_ROOT/go" ]; do sleep 0.1; done';
const texts = (output) =>
  output.split('\n').flatMap((line) => (line.endsWith('}') ? JSON.parse(line).text : []));
const logged = async (words) => texts(await server.paas(`logs ${words} --no-follow --json`));

test('a burst of 60,001 lines is kept to its last', async () => {
  await server.deploy('burst', {
    Procfile: `worker: ${WAIT}; seq 60000; echo the final error; sleep 1000\n`,
    ENV: QUICK_WORKERS,
  });
  await server.paas('run burst touch "$DATA_ROOT/go"');
  await until(async () => (await logged('burst -n 1'))[0] === 'the final error');
  const lines = await logged('burst -n 100000');
  expect([lines.length, lines.slice(0, -1).every((text, index) => text === String(index + 1))]).toEqual([
    60_001,
    true,
  ]);
});

test('a long line comes back as one, past or followed, whatever falls on the cuts', async () => {
  const lines = ['x'.repeat(100_000), `a${'é'.repeat(60_000)}`, `${'abc '.repeat(30_000)}end`, 'short'];
  await server.deploy('long', {
    Procfile: `worker: echo waiting; ${WAIT}; cat lines; sleep 1000\n`,
    ENV: QUICK_WORKERS,
    lines: `${lines.join('\n')}\n`,
  });
  const following = server.ssh('logs long --json');
  await following.printed('waiting');
  await server.paas('run long touch "$DATA_ROOT/go"');
  await following.printed('"short"');
  following.child.kill();
  expect(texts((await following).stdout)).toEqual(['waiting', ...lines]);
  expect(await logged('long -n 4')).toEqual(lines);
  expect(await logged('long --grep ^a.*end$')).toEqual([lines[2]]);
});

test("of an app's terminal codes only colours are passed on, in its log, its last words and its build's log", async () => {
  const say = `printf '\\033]0;title\\007\\033[2J\\033[31mred\\033[0m\\n'`;
  const repo = await server.deploy('rude', {
    Procfile: `release: ${say}\nworker: ${say}; sleep 1000\n`,
    ENV: QUICK_WORKERS,
  });
  const shown = [await server.paas('logs rude --no-follow'), await server.paas('releases:log rude')];
  shown.push((await repo.tryChange({ Procfile: `worker: ${say}; exit 1\n` })).output);
  for (const text of shown) {
    expect(text).toContain('\x1b[31mred\x1b[0m');
    expect([text.includes('title'), text.includes('[2J')]).toEqual([false, false]);
  }
});
