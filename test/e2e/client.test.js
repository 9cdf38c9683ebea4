import { expect, test } from 'vitest';
import { run, succeeded } from '../support/shell.js';
import { expectFailure, probeApp, useServer } from '../support/suite.js';

const server = useServer();

test('the client finds host and app from the remote, and quotes correctly', async () => {
  const repo = await server.deploy('prod', probeApp());
  const paas = async (...args) => (await succeeded(server.client(repo, args))).stdout;
  await succeeded(
    repo.git(['remote', 'add', 'staging', `ssh://${server.target}:${server.ports.ssh}/staging.git`]),
  );

  await paas('config:set', `MSG=a b 'c' "d" $e \\`);
  await paas('config:set', '-r', 'staging', 'MSG=other');
  const env = { ...process.env, GIT_SSH_COMMAND: 'echo' };
  expect((await server.client(repo, ['config:set', 'A=hunter2', '--no-restart'], { env })).stdout).toMatch(
    / config:import prod --no-restart\n$/,
  );
  expect(await server.paas('audit prod')).toMatch(/ok +config:import MSG\n/);
  for (const words of [['--no-restrat', 'A=hunter2'], ['A=hunter2', 'words'], ['1A=hunter2'], []]) {
    const { status, stdout, stderr } = await server.client(repo, ['config:set', ...words], { env });
    expect([status, stdout]).toEqual([1, '']);
    expect(stderr).toContain('NAME=value');
    expect(stderr).not.toMatch(/config:import|hunter2|stdin/);
  }
  expect(await paas('config:get', 'MSG')).toBe(`a b 'c' "d" $e \\\n`);
  expect(await paas('-r', 'staging', 'config')).toBe('MSG=other\n');
  expect(await paas('run', 'printf', '%s|', 'a  b', '$APP', '-r')).toBe('a  b|$APP|-r|');
  expect(await paas('run', 'echo $APP | rev')).toBe('dorp\n');
  expect(await paas('apps')).toContain('staging');
  expect((await server.client(repo, ['run', 'exit 9'])).status).toBe(9);
  await expectFailure(server.client(repo, ['ps', '-r', 'absent']), 'no git remote named absent');

  const inTerminal = server.onNetwork(['script', '-qec', `${process.env.PAAS_TEST_BIN} shell`, '/dev/null']);
  const shell = await run(inTerminal, {
    cwd: repo.folder,
    env: server.gitEnvironment(),
    input: 'test -t 0 && echo "tty-$APP"; exit 3\n',
  });
  expect(shell).toMatchObject({ status: 3, stdout: expect.stringContaining('tty-prod') });
});
