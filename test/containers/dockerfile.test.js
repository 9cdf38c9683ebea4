import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { environmentOf, imagesOf, probeImage } from '../support/containers.js';
import { run, succeeded, until } from '../support/shell.js';
import {
  expectFailure,
  probeApp,
  processesWith,
  QUICK_WORKERS,
  tidied,
  uniqueMark,
  useContainerServer,
} from '../support/suite.js';

const server = useContainerServer();
let podmanAtFirst;

beforeAll(async () => {
  await server.deploy('plain', probeApp());
  await tidied(server, 'plain');
  podmanAtFirst = await server.sh('pgrep -l "podman|conmon|catatonit|slirp|aardvark"; true');
});

test('a server without containers names the command, and one with no container app runs nothing of podman', async () => {
  expect(podmanAtFirst).toBe('');
  await server.sh(`sed -i.on '/"containers"/d' ${server.root}/host.json`);
  onTestFinished(() => server.sh(`mv ${server.root}/host.json.on ${server.root}/host.json`));
  await expectFailure((await server.repo('early', probeImage())).push(), 'paas setup --containers');
  await expectFailure(server.ssh('deploy:image earlier nginx'), 'paas setup --containers');
  expect(await server.paas('apps')).not.toContain('earlier');
});

test('an app that deploys without its Dockerfile keeps its runtime, and can change to it and back', async () => {
  const repo = await server.deploy('both', probeApp(probeImage('USER node')));
  expect(repo.output).toContain('PAAS_RUNTIME=dockerfile');
  expect((await environmentOf(server, 'both')).container).toBeUndefined();
  await server.paas('run both echo folder >$DATA_ROOT/log');
  await repo.change({ ENV: 'PAAS_RUNTIME=dockerfile\n' });
  expect((await environmentOf(server, 'both')).container).toBe('podman');
  await server.paas('run both id -un >>$DATA_ROOT/log');
  await server.paas('rollback both');
  expect(await server.paas('run both echo again >>$DATA_ROOT/log; cat $DATA_ROOT/log')).toBe(
    'folder\nnode\nagain\n',
  );
  await tidied(server, 'both');
  expect(await server.sh('pgrep -lu paas_both "podman|conmon|catatonit"; true')).toBe('');

  const ruby = await server.repo('ruby', probeImage('', { Gemfile: '', 'config.ru': '' }));
  await expectFailure(ruby.push(), 'PAAS_RUNTIME=dockerfile');
});

test('stages, mounts, heredocs and arguments work, and config reaches only what names it', async () => {
  await server.paas('config:set stages SHOWN=in-image TOKEN=hush-hush UNNAMED=quiet-quiet');
  const repo = await server.deploy('stages', {
    ...probeImage(),
    Dockerfile: null,
    ENV: 'PAAS_DOCKERFILE=docker/prod\nPAAS_BUILD_TARGET=web\nPAAS_BUILD_ARGS=SHOWN\n',
    '.dockerignore': 'private \n',
    private: 'x',
    mounted: 'first',
    'docker/prod': `# syntax=docker/dockerfile:1
FROM debian AS tools
WORKDIR /out
RUN test $(ulimit -n) -gt 2000
ARG SHOWN UNNAMED
RUN --mount=type=secret,id=token --mount=type=secret,id=TOKEN,env=T <<END
echo "$SHOWN,$UNNAMED,$(wc -c </run/secrets/token),\${#T}" >seen
END
RUN --mount=type=bind,source=mounted,target=in --mount=type=cache,target=/cache cat in >>/cache/all && cp /cache/all .
FROM node AS web
WORKDIR /app
COPY --from=tools --link /out/seen /out/all ./
COPY <<-'END' inline
\t$literal
\tEND
COPY . .
CMD node probe.cjs
FROM web
RUN false
`,
  });
  expect(repo.output).toContain('PAAS_BUILD_ARGS=SHOWN,UNNAMED');
  expect(await server.paas('run stages cat seen inline all; ls private 2>&1; true')).toMatch(
    /^in-image,,9,9\n\$literal\nfirst.*No such/,
  );
  expect((await repo.change({ version: 'two' })).output).toMatch(/RUN --mount=type=bind.*\n.*Using cache/);
  await repo.change({ mounted: 'second' });
  expect(await server.paas('run stages cat all')).toBe('firstsecond');
  await server.paas('deploy stages --no-cache');
  expect(await server.paas('run stages cat all')).toBe('second');
  const store = `${server.root}/homes/stages/containers`;
  const leaks = `grep -rlE --exclude=node --exclude='*.so*' 'hush-hus[h]|quiet-quie[t]' ${store}/tmp ${store}/storage/overlay ${store}/storage/overlay-images /proc/[0-9]*/cmdline 2>/dev/null; journalctl | grep 'hush-hus[h]'; true`;
  expect(await server.sh(leaks)).toBe('');
  expect(await environmentOf(server, 'stages')).toMatchObject({ TOKEN: 'hush-hush' });

  await expectFailure(
    repo.tryChange({ 'docker/prod': 'FROM debian AS web\nRUN echo out of luck; exit 7\n' }),
    'out of luck',
    'the build of docker/prod failed',
  );
  await expectFailure(
    repo.tryChange({ 'docker/prod': 'FROM debian AS web\nCOPPY . .\n' }),
    'docker/prod, line 2',
    'Did you mean COPY?',
  );
  await expectFailure(repo.tryChange({ 'docker/prod': 'FROM no-such AS web\n' }), 'Check its name');
  expect(await server.text('stages')).toBe('two');
  await repo.change({ 'docker/prod': 'FROM node AS web\nCOPY . .\nCMD node probe.cjs\n' });
  await tidied(server, 'stages');
  expect(await server.sh(`find ${store}/tmp -name all`)).toBe('');
});

test('the port is the setting, else the one EXPOSE, else PORT, and only an answer of the app counts', async () => {
  const repo = await server.deploy(
    'ports',
    probeImage('EXPOSE 80\nUSER node', { ENV: 'PAAS_HEALTH_TIMEOUT=6\n' }),
  );
  expect(await environmentOf(server, 'ports')).toMatchObject({ PORT: '80' });
  await expectFailure(
    server.ssh('config:set ports LISTEN_ON=4000'),
    'listens on port 4000, not on 80',
    'PAAS_CONTAINER_PORT=4000',
  );
  await server.paas('config:set ports LISTEN_ON=4000 PAAS_CONTAINER_PORT=4000');
  await expectFailure(
    repo.tryChange(probeImage('CMD BIND_ADDRESS=127.0.0.1 node probe.cjs')),
    "only on the container's own localhost",
  );
  await expectFailure(repo.tryChange(probeImage('CMD sleep 1000')), 'did not answer');
  await expectFailure(
    repo.tryChange(probeImage('HEALTHCHECK CMD echo not yet; false')),
    'health check failed with status 1: not yet',
  );
  await expectFailure(repo.tryChange(probeImage('USER 1000000')), 'ids end at 65536');
  await server.paas('config:unset ports LISTEN_ON PAAS_CONTAINER_PORT');
  await repo.change(probeImage('EXPOSE 80 443\nHEALTHCHECK CMD test ! -e /tmp/sick', { ENV: 'PORT=3000\n' }));
  expect(await environmentOf(server, 'ports')).toMatchObject({ PORT: '3000' });

  const several = probeImage('EXPOSE 22 4000 5001\nENV LISTEN_ON=5001', { ENV: 'PAAS_HEALTH_TIMEOUT=6\n' });
  expect((await repo.change(several)).output).toContain('Port 5001 answers HTTP');
  expect((await repo.change({ version: 'two' })).output).not.toContain('answers HTTP');
  expect(await server.text('ports')).toBe('two');
});

test('an image with no shell serves, runs commands, and stops at once', async () => {
  const Dockerfile =
    'FROM node AS full\nFROM scratch\nCOPY --from=full /usr/lib /lib\nCOPY --from=full /usr/lib64 /lib64\nCOPY --from=full /usr/bin/node /\nCOPY . /\nUSER 4000\nENTRYPOINT ["/node", "probe.cjs"]\n';
  await server.deploy('bare', probeImage('', { Dockerfile, ENV: 'PAAS_STOP_TIMEOUT=10m\n' }));
  expect(await server.text('bare')).toBe('one');
  expect(
    await server.paas(
      `run bare /node -p "fs.writeFileSync(process.env.DATA_ROOT + '/x', ''), process.getuid()"`,
    ),
  ).toBe('4000\n');
  await server.paas('stop bare');
  await tidied(server, 'bare');
  expect(await server.sh('pgrep -lu paas_bare; true')).toBe('');
  const running = server.ssh('run bare /node -v');
  let hasEnded = false;
  void running.then(() => (hasEnded = true));
  while (!hasEnded) await server.maintain();
  expect(await running).toMatchObject({ status: 0, stderr: '' });
  await until(async () => (await server.maintain(), (await server.shell('pgrep -u paas_bare')).status === 1));
});

test('a Procfile runs in the image, and reaches the add-ons', async () => {
  const Procfile = `release: psql "$DATABASE_URL" -c 'create table if not exists notes (text text)'
worker: psql "$DATABASE_URL" -c "insert into notes values ('$DYNO')" && sleep 1000
cron: 0 0 1 1 * psql "$DATABASE_URL" -c "insert into notes values ('cron')"\n`;
  await server.deploy('jobs', {
    Dockerfile: 'FROM postgres\nENTRYPOINT []\nCMD ["busybox", "httpd", "-f", "-p", "5432"]\n',
    Procfile,
    ENV: `PAAS_RUNTIME=dockerfile\nPAAS_ADDONS=postgres\n${QUICK_WORKERS}`,
  });
  await server.sh(
    'systemctl start "$(systemctl list-units --plain --no-legend "paas*jobs*.timer" | sed "s/.timer .*/.service/")"',
  );
  const notes = () => server.paas(`run jobs psql "$DATABASE_URL" -Atc 'select * from notes order by 1'`);
  await expect.poll(notes, { timeout: 60_000 }).toBe('cron\nworker.1\n');
  expect((await server.json('ps jobs')).map(({ name }) => name)).toEqual(
    expect.arrayContaining(['web.1', 'worker.1', 'postgres.1']),
  );
  expect(await server.paas('run jobs test -t 0 && test -t 1 && echo terminal', { flags: ['-tt'] })).toContain(
    'terminal',
  );
  expect(await server.ssh('run jobs cat; exit 3', { input: 'piped' })).toMatchObject({
    status: 3,
    stdout: 'piped',
  });
});

test("a file that scp brings belongs to the container's own user", async () => {
  const repo = await server.deploy(
    'owned',
    probeApp({
      Dockerfile: 'FROM node\nWORKDIR /app\nCOPY . .\nUSER 1234\n',
      ENV: 'PAAS_RUNTIME=dockerfile\n',
    }),
  );
  const options = server
    .sshCommand()
    .slice(1)
    .map((word) => (word === '-p' ? '-P' : word));
  await succeeded(
    run(server.onNetwork(['scp', ...options, `${repo.folder}/version`, `${server.target}:owned/data/`])),
  );
  expect(await server.paas('run owned cd "$DATA_ROOT" && echo more >>version && stat -c %u version')).toBe(
    '1234\n',
  );
  await server.paas('destroy owned');
});

test('images that no release needs are pruned, and the cache stays', async () => {
  const repo = await server.deploy('pruned', probeImage());
  for (const version of ['2', '3']) await repo.change({ version });
  expect(await imagesOf(server, 'pruned')).toHaveLength(8);
  await repo.commit({ ENV: 'not a variable' });
  for (let failure = 0; failure < 8; failure++) await expectFailure(repo.push());
  expect(await imagesOf(server, 'pruned')).toHaveLength(6);
  await server.paas('rollback pruned');
  expect(await server.text('pruned')).toBe('2');
  expect((await repo.change({ ENV: null })).output.match(/Using cache/g)).toHaveLength(3);
});

test('files that a container wrote beside its code are named, and can be brought back', async () => {
  const lines =
    'RUN chown node .\nUSER node\nCMD [ "$(cat version)" != one ] || { mkdir -p up/2030 && echo photo >up/2030/a; }; exec node probe.cjs';
  const repo = await server.deploy('stray', probeImage(lines));
  expect((await repo.change({ version: 'two' })).output).toMatch(
    /will not carry over: up\/2030\/a.*config:set stray PAAS_PERSIST=up /s,
  );
  await server.paas('config:set stray PAAS_PERSIST=up');
  expect(await server.paas('run stray touch up/2030/b && cat up/2030/a')).toBe('photo\n');
});

test('what a new image adds to a lasting path is copied in, for its user', async () => {
  const lines =
    'VOLUME /old\nRUN mkdir -p /old dist/$(cat version) && cp version dist/$(cat version)/app.js && cp version dist && cp version /old && touch dist/marker\nUSER node';
  const repo = await server.deploy('assets', probeImage(lines, { ENV: 'PAAS_PERSIST=dist\n' }));
  await server.paas('run assets rm dist/marker');
  const { output } = await repo.change({ version: 'two' });
  expect(output).toContain("the build's change to dist/version is not applied");
  expect(output).toContain(
    'the volume at /old keeps its files, and hides what the new image has changed there: version',
  );
  expect(
    await server.paas('run assets touch dist/two/own && cat dist/*/app.js dist/version && ls dist'),
  ).toBe('onetwooneone\ntwo\nversion\n');
});

test('limits and metrics cover the container, and one that fails its HEALTHCHECK is restarted', async () => {
  const ENV = 'PAAS_MEMORY_MAX=300m\nPAAS_HEALTH_TIMEOUT=8\n';
  await server.deploy('watched', probeImage('HEALTHCHECK CMD test ! -e $DATA_ROOT/$(hostname)', { ENV }));
  const unit = await server.sh(`ps -o unit= -p $(pgrep -u paas_watched -xf 'node probe.cjs')`);
  expect(await server.sh(`systemctl show -P MemoryMax '${unit}'`)).toBe(String((300 + 32) * 2 ** 20));
  expect(await server.paas('metrics watched')).toMatch(/web\.1 .* \d\d+(\.\d)? MB/);
  await server.paas(`run watched touch $DATA_ROOT/${(await environmentOf(server, 'watched')).HOSTNAME}`);
  await until(async () => (await server.maintain(), (await server.json('ps watched'))[0].restarts === 1));
  await until(async () => (await server.get('watched')).status === 200);
  expect(await server.paas('audit watched')).toContain('web.1 failed its health check');
});

test('a build that is cancelled leaves nothing running', async () => {
  const mark = uniqueMark();
  const pushing = (
    await server.repo('endless', { Dockerfile: `FROM debian\nRUN echo begun; ${mark} sleep 1000\n` })
  ).push();
  await until(async () => (await processesWith(server, mark)).length > 0);
  await server.paas('deploy:cancel endless');
  await expectFailure(pushing);
  await tidied(server, 'endless');
  await expect.poll(() => server.sh('pgrep -lu paas_endless; true'), { timeout: 30_000 }).toBe('');
});
