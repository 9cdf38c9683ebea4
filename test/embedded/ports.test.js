import { expect, test } from 'vitest';
import { askPort } from '../support/ports.js';
import { fixture, probeApp, stateOf, useServer } from '../support/suite.js';

const server = useServer();

test('a public port follows a deploy under paas serve, and keeps its app awake', async () => {
  const files = { Procfile: 'web: node echo.cjs\n', 'echo.cjs': fixture('echo.cjs'), ENV: 'PAAS_IDLE=1s\n' };
  const repo = await server.deploy('echo', probeApp(files));
  const port = server.ports.spare;
  expect((await server.ssh(`ports:add echo ${port}:PORT`)).output).toContain('no longer sleeps');
  await repo.change({ version: 'two' });
  await server.maintain();
  expect([await askPort(server, port), await stateOf(server, 'echo')]).toEqual(['two', 'running']);
  await server.paas(`ports:remove echo ${port}`);
  expect(await askPort(server, port)).toBe('ECONNREFUSED');
});
