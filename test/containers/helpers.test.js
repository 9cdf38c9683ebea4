import { beforeAll, expect, test } from 'vitest';
import { probeImage } from '../support/containers.js';
import { until } from '../support/shell.js';
import { QUICK_WORKERS, settledProcesses, tidied, useContainerServer } from '../support/suite.js';

const server = useContainerServer();
const COMPOSE = `services:
  app: { build: ., ports: ["8080:3000"], depends_on: [cache] }
  cache: { image: redis }
`;

beforeAll(async () => {
  // The tests run the chores when they are ready for them.
  await server.sh('systemctl stop paas-maintain.timer');
  await server.deploy('single', probeImage());
  await server.deploy('stack', probeImage('', { 'compose.yaml': COMPOSE, ENV: QUICK_WORKERS }));
});

const call = async (app, to, say) =>
  (await server.get(app, `/call?to=${to}&say=${say}`, ['--max-time', '5'])).body;

/** A request comes in, and goes out again: to the server's sshd, and to another service. */
const works = async (app) =>
  (await call(app, 'host.docker.internal:22', '')).startsWith('SSH') &&
  (app === 'single' || (await call(app, 'cache:6379', 'PING')).startsWith('+PONG'));

test.each([
  ['single', 'slirp4netns', 'the chores'],
  ['single', 'rootlessport', 'the chores'],
  ['stack', 'aardvark-dns', 'the chores'],
  ['stack', 'slirp4netns', 'restart'],
])('%s without its %s is shown as broken, and is repaired by %s', async (app, helper, repairer) => {
  await tidied(server, app);
  await until(() => works(app));
  await server.sh(`pkill -9 -u paas_${app} -f '^[^ ]*${helper}( |$)'`);
  expect(await works(app)).toBe(false);
  expect(new Set((await server.json(`ps ${app}`)).map(({ state }) => state))).toEqual(new Set(['broken']));
  expect((await server.ssh('doctor')).output).toContain(`has lost its ${helper}`);

  await (repairer === 'restart' ? server.paas(`restart ${app}`) : server.maintain());
  await until(() => works(app));
  await settledProcesses(server, app);
});

test('a container whose port a crowd has closed is shown as broken, and is repaired', async () => {
  await tidied(server, 'single');
  const [{ port }] = await settledProcesses(server, 'single');
  const forwarder = await server.sh('pgrep -u paas_single -xf rootlessport');
  await server.sh(`runuser -u paas_single -- prlimit --pid=${forwarder} --nofile=3:`);
  await until(async () => !(await works('single')) && !(await server.sh(`ss -Hltn sport = :${port}`)));
  expect((await server.json('ps single'))[0].state).toBe('broken');
  expect((await server.ssh('doctor')).output).toContain('has lost its port');
  await server.maintain();
  await until(() => works('single'));
});

test('a service whose conmon has died is restarted alone, and logs again', async () => {
  await server.paas('config:set stack PAAS_STOP_TIMEOUT=2');
  await tidied(server, 'stack');
  const [app, cache] = await settledProcesses(server, 'stack');
  await server.sh(`pkill -9 -P ${app.pid} -x conmon`);
  await server.maintain();
  await until(async () => (await server.get('stack', '/log?text=heard')).status === 200);
  await until(async () => (await server.paas('logs stack --no-follow')).includes('heard'));
  expect((await settledProcesses(server, 'stack'))[1].pid).toBe(cache.pid);
});
