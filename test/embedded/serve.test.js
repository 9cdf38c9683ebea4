import { expect, test } from 'vitest';
import { run } from '../support/shell.js';
import { expectFailure, probeApp, processesWith, uniqueMark, useServer } from '../support/suite.js';

const server = useServer();

test('a second server on the same folder or port is refused', async () => {
  await expectFailure(run(server.serveCommand()), 'another paas serve');
  await expectFailure(
    run([...server.serveCommand(), '--root', `${server.root}-2`]),
    'cannot listen on port',
    '--ssh-port',
  );
});

test("a folder with somebody else's files in the way is refused, and they stay", async () => {
  await server.sh(`mkdir -p ${server.folder}/taken/run/precious`);
  await expectFailure(run([...server.serveCommand(), '--root', `${server.folder}/taken`]), 'holds run');
  expect(await server.sh(`ls ${server.folder}/taken/*`)).toBe('precious');
});

test('stopping the server leaves no process, and starting it brings the apps back', async () => {
  const mark = uniqueMark();
  await server.deploy('app', probeApp({ ENV: mark }));
  await server.stop();
  expect((await server.serving).status).toBe(0);
  expect(await processesWith(server, mark)).toEqual([]);
  expect((await server.ssh('apps')).status).toBe(255);
  expect((await server.get('app')).status).toBe(0);
  await expectFailure(server.shell('paas restart app'), 'not running');
  await server.serve();
  await expect.poll(() => server.text('app'), { timeout: 30_000 }).toBe('one');
});

test("a process's log is rotated at the size and count that are set", async () => {
  const ENV = 'PAAS_LOG_MAX_SIZE=10k\nPAAS_LOG_FILES=2\nPAAS_WORKER_CHECK=0\n';
  await server.deploy('chatty', { Procfile: 'worker: seq 3000; sleep 1000\n', ENV });
  await expect
    .poll(() => server.paas('logs chatty --no-follow -n 1'), { timeout: 30_000 })
    .toContain('| 3000');
  const listing = await server.sh(
    `cd '${server.root}/logs/chatty' && find worker* -size -12k; ls worker* | wc -l`,
  );
  expect(listing).toBe('worker.1.log\nworker.1.log.1\n2');
});
