import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { environmentOf, makeImage, probeImage } from '../support/containers.js';
import { callWebhook } from '../support/forge.js';
import { succeeded, until } from '../support/shell.js';
import { expectFailure, probeApp, tidied, useContainerServer } from '../support/suite.js';

const server = useContainerServer();

const site = (text) =>
  `FROM docker.io/nginx\nCOPY --chown=718322462 Dockerfile /from-a-laptop\nENV TEXT=${text}\nCMD echo $TEXT >/usr/share/nginx/html/index.html; exec nginx -g 'daemon off;'\n`;
const publish = (text, name) =>
  succeeded(makeImage(server, site(text), `push -q made 127.0.0.1:5000/${name}`));
const registries = (verb) => server.sh(`systemctl ${verb} registry@5000 registry@5001`);

test('deploy:image creates the app, and neither a rollback nor a boot pulls', async () => {
  await publish('first', 'team/site');
  expect(await server.paas('deploy:image site team/site')).toMatch(
    /docker\.io\/team\/site@sha256:[0-9a-f]{64}/,
  );
  await publish('second', 'team/site');
  await server.paas('config:set site A=1');
  expect(await server.text('site')).toBe('first\n');
  await server.paas('deploy site');
  expect(await server.text('site')).toBe('second\n');
  await publish('called', 'team/site');
  const hook = await server.json('webhook:create site');
  expect(await callWebhook(server, hook, 'github', 'package', { action: 'published' })).toBe(202);
  await until(async () => (await server.json('webhook site')).lastCall);
  expect(await server.text('site')).toBe('called\n');
  await server.paas('rollback site');
  await expectFailure(
    server.ssh('deploy:image site team/site:missing'),
    'could not be pulled',
    'Check its name',
  );
  await expectFailure(server.ssh('deploy:image site debian'), 'exited');
  await expectFailure(server.ssh('deploy:image site https://user:secret@host/x'), 'not the name of an image');

  await tidied(server, 'site');
  await registries('disable --now');
  onTestFinished(() => registries('enable --now'));
  await server.paas('rollback site');
  await server.sh('sync /etc/systemd/system/multi-user.target.wants');
  await server.crashAndReturn();
  await until(async () => (await server.get('site')).body === 'first\n');
});

test('an image comes from stdin, and is in the backup', async () => {
  const { bytes } = await succeeded(makeImage(server, site('saved'), 'save -q made'));
  await expectFailure(server.ssh('deploy:image piped -', { input: bytes.subarray(0, 1e6) }), 'is cut short');
  for (const input of [bytes, gzipSync(bytes)]) await server.paas('deploy:image piped -', { input });
  expect(await server.text('piped')).toBe('saved\n');
  const backup = await succeeded(server.ssh('backup piped'));
  await server.paas('restore twin', { input: backup.bytes });
  expect(await server.text('twin')).toBe('saved\n');
  await server.paas('deploy:image twin nginx');
  await server.paas('restore twin --confirm twin', { input: backup.bytes });
  expect(await server.text('twin')).toBe('saved\n');
  await server.paas('restore twin --from replaced --confirm twin');
  expect(await server.text('twin')).toBe('Welcome\n');
});

test("the HEALTHCHECK of an image in OCI's format counts, also in one that is built on it", async () => {
  // podman leaves it out of such an image, where BuildKit keeps it.
  await succeeded(
    makeImage(
      server,
      `${site('sick')}HEALTHCHECK CMD echo not well; false\n`,
      'push -q --format v2s2 made dir:/root/oci',
    ),
  );
  await server.sh(`sed -i 's,vnd.docker.distribution.manifest.v2,vnd.oci.image.manifest.v1,; s,vnd.docker.container.image.v1,vnd.oci.image.config.v1,
    s,vnd.docker.image.rootfs.diff.tar.gzip,vnd.oci.image.layer.v1.tar+gzip,g; s,vnd.docker.image.rootfs.diff.tar,vnd.oci.image.layer.v1.tar,g' /root/oci/manifest.json`);
  await server.sh(`cd /root/oci && registry=http://127.0.0.1:5000/v2/team/oci && for blob in $(ls | grep -E '^[0-9a-f]{64}$'); do
      curl -sSf -T $blob "$(curl -sSf -X POST -w '%header{location}' $registry/blobs/uploads/)&digest=sha256:$blob" || exit
    done && curl -sSf -T manifest.json -H 'Content-Type: application/vnd.oci.image.manifest.v1+json' $registry/manifests/latest`);
  await server.paas('config:set oci PAAS_HEALTH_TIMEOUT=4');
  await expectFailure(server.ssh('deploy:image oci team/oci'), 'not well');
  await expectFailure(
    (await server.repo('oci', { Dockerfile: 'FROM team/oci\nENV TEXT=built\n' })).push(),
    'not well',
  );
});

test('a build that fills the disk says so', async () => {
  const repo = await server.repo('large', {
    Dockerfile: 'FROM debian\nRUN head -c 60000000 /dev/urandom >/large\n',
  });
  onTestFinished(() => server.sh('rm -f /mnt/plain/ballast'));
  await server.sh(
    'fallocate -l $(($(df -B1 --output=avail /mnt/plain | tail -n 1) - 100000000)) /mnt/plain/ballast',
  );
  await expectFailure(repo.push(), 'disk is full');
});

test('a private registry takes a login, which is checked and belongs to one app', async () => {
  const image = '127.0.0.1:5001/library/nginx';
  await expectFailure(server.ssh(`deploy:image private ${image}`), 'registry:login private 127.0.0.1:5001');
  await expectFailure(
    server.ssh('registry:login private 127.0.0.1:5001 -u reader', { input: 'wrong' }),
    'Check the user name',
  );
  expect(await server.json('registry private')).toEqual([]);
  await server.paas('registry:login private 127.0.0.1:5001 --username reader', { input: 's3:cr et\n' });
  await server.paas(`deploy:image private ${image}`);
  expect(await server.text('private')).toBe('Welcome\n');

  const repo = await server.repo('based', { Dockerfile: `FROM ${image}\n` });
  await expectFailure(repo.push(), 'registry:login based');
  await server.paas('registry:login based 127.0.0.1:5001', { input: 'reader:s3:cr et' });
  await succeeded(repo.push());
  expect(
    await server.sh(
      `grep -rl 'cr et' ${server.root}/account ${server.root}/homes/based/containers/.config /run/paas; journalctl | grep 'cr et'; true`,
    ),
  ).toBe('');
  await server.paas('registry:logout private 127.0.0.1:5001');
  await expectFailure(server.ssh('deploy private'), 'registry:login');
});

const OWNERS = 'stat -c "%n %u:%g %a" /state/seed /state/own uploads/new $DATA_ROOT/note; cat /state/own';

test('VOLUMEs, PAAS_PERSIST and DATA_ROOT outlast a deploy, a destroy and a restore, with their owners, and other apps are out of reach', async () => {
  const lines = 'RUN mkdir /state uploads && touch /state/seed && chown -R 33:34 /state\nVOLUME /state';
  const repo = await server.deploy('kept', probeImage(lines, { ENV: 'PAAS_PERSIST=uploads\n' }));
  await server.paas(
    'run kept echo mine >/state/own; touch uploads/new $DATA_ROOT/note; chmod 600 /state/own uploads/new; chown 500:501 /state/own uploads/new $DATA_ROOT/note',
  );
  const expected = /^\S+seed 33:34 644\n\S+own 500:501 600\n\S+new 500:501 600\n\S+note 500:501 644\nmine\n$/;
  await repo.change({ version: 'two' });
  expect(await server.paas(`run kept ${OWNERS}`)).toMatch(expected);

  const { bytes } = await succeeded(server.ssh('backup kept'));
  await server.paas('restore copy', { input: bytes });
  expect(await server.paas(`run copy ${OWNERS}`)).toMatch(expected);
  await server.paas('destroy kept --confirm kept');
  await server.deploy('between', probeApp());
  await succeeded(repo.push());
  expect(await server.paas(`run kept ${OWNERS}`)).toMatch(expected);

  await server.paas('destroy copy --purge --confirm copy');
  expect(await server.sh(`ls -d ${server.root}/*/copy*; grep paas_copy /etc/sub?id /etc/passwd; true`)).toBe(
    '',
  );

  // A container reaches neither another app's port nor its files.
  const { PORT, DATA_ROOT } = await environmentOf(server, 'between');
  const call = (port) => server.ssh(`run kept nc -w 3 host.containers.internal ${port} </dev/null`);
  expect((await call(80)).status).toBe(0);
  expect((await call(PORT)).status).toBe(1);
  expect((await server.ssh(`run kept ls ${DATA_ROOT}`)).status).not.toBe(0);
  await server.paas('config:set between PAAS_ALLOW_FROM=kept');
  expect((await call((await environmentOf(server, 'between')).PORT)).status).toBe(0);
  const ranges = (await server.sh('cut -d: -f2 /etc/subuid')).split('\n');
  expect(new Set(ranges).size).toBe(ranges.length);
});

test('a power cut in a build leaves no empty layer for the next build to reuse', async () => {
  const slow = (seconds) => probeImage(`RUN echo whole >/layer\nRUN echo begun; sleep ${seconds}`);
  const repo = await server.deploy('cut', probeImage());
  await tidied(server, 'cut');
  await repo.commit(slow(1000));
  const pushing = repo.push();
  await pushing.printed('remote: begun');
  await server.crashAndReturn();
  await pushing;
  await until(async () => (await server.get('cut')).body === 'one');
  await repo.change(slow(0));
  expect(await server.paas('run cut cat /layer version')).toBe('whole\none');
  expect(await server.paas('doctor')).toMatch(/containers/);
});
