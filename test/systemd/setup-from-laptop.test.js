import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import { VERSION } from '../../src/lib/text/version.ts';
import { ensureBareImage } from '../support/image.js';
import { SystemdServer } from '../support/servers.js';
import { PROJECT, run, succeeded, until } from '../support/shell.js';
import { ALL_WELL, expectFailure, probeApp } from '../support/suite.js';

const NODE_APP = probeApp({ Procfile: null, 'package.json': '{"scripts":{"start":"node probe.cjs"}}' });
let [server, registry] = [];

afterEach(async () => {
  registry?.child.kill();
  await server.stop();
});

/** `records` is the laptop's DNS. */
function onLaptop(command, { records = '127.0.0.1 apps.test paas-probe.apps.test', ...options } = {}) {
  writeFileSync(join(server.folder, 'hosts'), `${records}\n`);
  const env = {
    ...server.gitEnvironment(),
    HOME: server.folder,
    PATH: `${join(process.env.PAAS_TEST_BIN, '..')}:${process.env.PATH}`,
    npm_config_registry: 'http://127.0.0.1:4873',
    // `npm run` names this machine's cache, from which npm would answer while the registry is down.
    npm_config_cache: join(server.folder, '.npm'),
  };
  const script = `mount --bind ~/hosts /etc/hosts && ${command}`;
  return run(server.onNetwork(['unshare', '--mount', 'setsid', '-w', 'sh', '-c', script]), {
    env,
    cwd: server.folder,
    ...options,
  });
}

test('one command sets a bare Debian up, for root and for a user with sudo', async () => {
  server = new SystemdServer();
  await server.boot({ tarball: null, image: await ensureBareImage() });
  await server.letLogIn('root');
  expect(await server.sh('for tool in node git nginx sudo paas; do command -v $tool; done; true')).toBe('');
  await expectFailure(
    onLaptop('paas setup nobody@127.0.0.1'),
    'cannot log in at nobody@127.0.0.1',
    'Permission denied',
  );
  await expectFailure(onLaptop("paas setup -- '-oProxyCommand=x'"), 'does not name a server');
  // With no registry, the distribution's Node is tried. Debian 12's is too old.
  if (!process.env.PAAS_TEST_DEBIAN)
    await expectFailure(
      onLaptop('paas setup root@127.0.0.1'),
      'cannot get Node 22',
      'its distribution has 18.',
    );

  const served = [
    join(PROJECT, 'test/fixtures/registry.cjs'),
    join(PROJECT, 'node_modules/.cache/node-build'),
    '4873',
  ];
  registry = run(server.onNetwork([process.execPath, ...served]));
  await until(
    async () =>
      (await run(server.onNetwork(['curl', '-s', '--noproxy', '*', '127.0.0.1:4873']))).status === 0,
  );
  const { output } = await succeeded(onLaptop('paas setup root@127.0.0.1 --domain apps.test'));
  expect(output).toMatch(/Fetching Node 22[^]*Sending paas[^]*Installing git[^]*Key admin [^]*paas is ready/);
  expect(output).not.toContain('DNS');
  expect(output.trimEnd().split('\n').at(-1)).toBe('git remote add paas paas@127.0.0.1:APP');
  await server.deploy('app', NODE_APP);
  expect(await server.text('app')).toBe('one');
  expect((await server.sh('paas doctor')) + '\n').toMatch(ALL_WELL);
  expect(await server.sh('ls -A /opt')).toBe('paas');

  // The second time nothing is fetched, and the app goes on running.
  const [{ pid }] = await server.json('ps app');
  await server.letLogIn('ops');
  await expectFailure(onLaptop('paas setup ops@127.0.0.1'), /sudo|cannot become root/);
  await server.sh(
    "echo 'ops:pass word' | chpasswd && usermod -aG sudo ops && echo 'echo Welcome' >>~ops/.bashrc",
  );
  await expectFailure(onLaptop('paas setup ops@127.0.0.1'), 'wants a password');
  const typing = onLaptop("script -qec 'paas setup ops@127.0.0.1' /dev/null", {
    input: null,
    records: '192.0.2.7 apps.test',
  });
  await typing.printed('Password for sudo');
  typing.child.stdin.write('pass word\n');
  const again = (await succeeded(typing)).output;
  expect(again).toMatch(
    /DNS points apps.test at 192.0.2.7[^]*DNS has no address for \*.apps.test[^]*paas is ready/,
  );
  expect(again).not.toMatch(/Fetching|pass word/);
  expect(await server.json('ps app')).toMatchObject([{ pid }]);

  await server.sh('paas uninstall --purge');
  expect(await server.sh('find /etc /opt /usr/local -name "*paas*"')).toBe('');
});

test('it upgrades a server that npm has installed, with files from the laptop, and never downgrades one', async () => {
  server = new SystemdServer();
  await server.start({ tarball: join(PROJECT, 'node_modules/.cache/released/ccfecea.tgz') });
  await server.letLogIn('root');
  const repo = await server.deploy('app', probeApp());
  const key = await server.makeKey('colleague');
  await expectFailure(onLaptop('paas setup root@127.0.0.1 --key absent.pub'), 'does not exist');
  const { output } = await succeeded(onLaptop('paas setup root@127.0.0.1:22 --key colleague.pub'));
  expect(output).toContain(`It has paas 0.1.0, and gets ${VERSION}`);
  expect(await server.paas('apps', { key })).toContain('app');
  expect(await server.sh('paas --version')).toBe(VERSION);
  expect((await server.client(repo, ['apps'])).stderr).toBe('');

  await server.sh(
    `sed -i 's/${VERSION}/10.0.0/' ${server.root}/host.json && sed -i 's/"${VERSION}"/"10.0.0"/' /opt/paas/main.cjs`,
  );
  expect((await server.client(repo, ['apps'])).stderr).toContain(
    `your paas is ${VERSION}, and the server has 10.0.0`,
  );
  await expectFailure(
    onLaptop('paas setup root@127.0.0.1'),
    'has paas 10.0.0',
    'Upgrade paas on your own machine',
  );
});
