import { expect, test } from 'vitest';
import { probeApp, settledProcesses, useServer } from '../support/suite.js';

const server = useServer();

test('a request that crashes a process is tried on one more, also when nginx has connections open', async () => {
  await server.deploy('four', probeApp({ ENV: 'PAAS_SCALE=web=4\n' }));
  const { host } = new URL(server.url('four'));
  const curl = `curl -s --noproxy '*' -H 'Host: ${host}' -w '\\n'`;
  const at = (...paths) => paths.map((path) => `http://127.0.0.1:${server.ports.http}${path}`).join(' ');
  // Over one connection, so that one worker of nginx gets them all.
  const answers = await server.sh(`${curl} ${at(...Array(8).fill('/pid'), '/fatal', ...Array(8).fill('/'))}`);
  expect(new Set(answers.split('\n').slice(0, 8)).size).toBe(4);
  expect(answers).toMatch(/502 Bad Gateway.*<\/html>\s*(\none){8}$/s);
  expect(await server.paas('run four cat "$DATA_ROOT/deaths"')).toBe('xx');
  await settledProcesses(server, 'four');
});
