import { expect, test } from 'vitest';
import { EmbeddedServer } from '../support/servers.js';
import { must, succeeded, until } from '../support/shell.js';
import { expectFailure, probeApp, processesWith, uniqueMark } from '../support/suite.js';

// These commands need a checkout and no server.
const laptop = new EmbeddedServer();
await laptop.prepareClient();

test('check reports what a push would', async () => {
  const repo = await laptop.repo('app', { Procfile: 'web: x\nrelase: y\n', ENV: 'A=1\nB=${A}2\n' });
  const { stdout, stderr } = await succeeded(laptop.client(repo, ['check', '--json']));
  expect(JSON.parse(stdout).variables).toEqual({ A: '1', B: '12' });
  expect(stderr).toContain('Did you mean release?');
  await repo.commit({ ENV: 'A=1\nPORT=http\n' });
  await expectFailure(laptop.client(repo, ['check']), 'ENV, line 2: PORT must be');
});

test('local runs the Procfile with prefixed logs, and stops everything on interrupt', async () => {
  const [mark, port] = [uniqueMark(), laptop.ports.spare];
  const Procfile = 'worker: echo "$WHO works"; sleep 1000 & wait\nweb: node probe.cjs\nrelease: exit 1\n';
  const repo = await laptop.repo(
    'app',
    probeApp({ Procfile, ENV: `${mark}\nWHO=file\nPORT=${port}\n`, '.env': 'WHO=dotenv\n' }),
  );
  const local = laptop.client(repo, ['local', 'web=2']);
  await local.printed('worker.1 | dotenv works');
  const second = await until(() =>
    must(['curl', '-s', `http://127.0.0.1:${port + 1}/env`]).catch(() => false),
  );
  expect(JSON.parse(second).DYNO).toBe('web.2');
  local.child.kill('SIGINT');
  expect((await local).status).toBe(0);
  expect(await processesWith(laptop, mark)).toEqual([]);
});

test('local ends with the status of the first process that exits', async () => {
  const repo = await laptop.repo('app', { Procfile: 'web: sleep 1000\nworker: exit 4\n' });
  expect(await laptop.client(repo, ['local'])).toMatchObject({
    status: 4,
    stdout: expect.stringContaining('worker.1 | exited with status 4'),
  });
});
