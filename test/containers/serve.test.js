import { afterAll, beforeAll, expect, test } from 'vitest';
import { probeImage } from '../support/containers.js';
import { ContainerServer } from '../support/servers.js';
import { succeeded, until } from '../support/shell.js';
import { QUICK_WORKERS } from '../support/suite.js';

const server = new ContainerServer();
const running = () => server.sh('pgrep -lu visitor; true');

async function serve() {
  await server.sh(
    'cd / && exec setsid -f runuser -u visitor -- paas serve --root "/mnt/plain/visitor/a long/way down/to paas" --domain apps.test --key /srv/admin.pub >/srv/serve.log 2>&1',
  );
  await until(async () => (await server.sh('cat /srv/serve.log')).includes('is serving'));
  return /pid (\d+)/.exec(await server.sh('echo pid $(pgrep -u visitor -f "paas serv[e]" | head -n 1)'))[1];
}

beforeAll(async () => {
  await server.start();
  await server.sh('useradd -m -d /mnt/plain/visitor -s /bin/bash visitor && cp /root/admin.pub /srv/');
  Object.assign(server, { user: 'visitor', ports: { ssh: 2222, http: 8080 } });
});
afterAll(() => server.stop());

test('an ordinary user runs containers under paas serve, and none outlasts it', async () => {
  let pid = await serve();
  const compose =
    'services:\n  web: { build: ., depends_on: [cache] }\n  cache: { image: redis, command: redis-server --appendonly yes }\n';
  const repo = await server.deploy(
    'app',
    probeImage('USER node', { 'compose.yaml': compose, ENV: QUICK_WORKERS }),
  );
  await repo.change({ version: 'two' });
  await server.paas('run app cache redis-cli set note kept');
  await server.paas('deploy:image site nginx');
  const { bytes } = await succeeded(server.ssh('backup app'));

  await server.sh(`kill -9 ${pid}`);
  pid = await serve();
  await until(
    async () => (await server.get('app')).body === 'two' && (await server.get('site')).status === 200,
  );
  await server.paas('restore app --confirm app', { input: bytes });
  expect(await server.paas('run app echo get note | nc -w 2 cache 6379')).toContain('kept');
  // With a longer one, each container would take 20 seconds to end.
  const storage = await server.sh(
    'cat /mnt/plain/visitor/*/*/*/homes/app/containers/.config/containers/storage.conf',
  );
  expect(storage).toMatch(/^runroot = ".{1,50}"$/m);
  await server.paas('destroy app --purge --confirm app');

  await server.sh(`kill ${pid}`);
  await expect.poll(running, { timeout: 60_000 }).toBe('');
});
