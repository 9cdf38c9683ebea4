import { describe, expect, onTestFinished, test } from 'vitest';
import { startForge } from '../support/forge.js';
import { NEWER_BUILDER, reporting, useJudge } from '../support/judge.js';
import { succeeded } from '../support/shell.js';
import { expectFailure, QUICK_WORKERS, useContainerServer } from '../support/suite.js';
import { BUILDS, ENTRYPOINTS, NEWER_BUILDS, PROJECTS, REFUSED, STARTS } from './cases.js';

// Each case runs under paas and under Docker, and what their containers report must be the same.
const server = useContainerServer();
const judge = useJudge();

const START = 'docker rm -f app 2>/dev/null; docker run -d --name app -p 127.0.0.1:8080:8080 app';

async function underDocker(repo, script) {
  await succeeded(judge.within(repo, script));
  return judge.report();
}

let count = 0;
async function newRepo(files) {
  const name = `case${++count}`;
  onTestFinished(async () => {
    await server.ssh(`destroy ${name} --purge --confirm ${name}`);
    await judge.shell('docker rm -f app; cd /root/app && docker compose down --volumes --timeout 0');
  });
  return Object.assign(await server.repo(name, files), { name });
}

async function underPaas(repo) {
  await succeeded(repo.push());
  return server.text(repo.name);
}

describe('a build', () => {
  test.for(Object.entries(BUILDS))('with %s', async ([, { files, then }]) => {
    const repo = await newRepo(files);
    for (const change of then ? [{}, then] : [{}]) {
      await repo.commit(change);
      expect(await underPaas(repo)).toBe(await underDocker(repo, `docker build -t app . && ${START}`));
    }
  });

  test.for(Object.entries(NEWER_BUILDS))('with %s', async ([, { files, then }]) => {
    const repo = await newRepo(files);
    for (const change of then ? [{}, then] : [{}]) {
      await repo.commit(change);
      const ours = await underPaas(repo);
      if (NEWER_BUILDER)
        expect(ours).toBe(
          await underDocker(repo, `docker buildx build --builder newer --load -t app . && ${START}`),
        );
      expect(ours).toMatchSnapshot();
    }
  });

  test('fails where it does under Docker', async () => {
    const repo = await newRepo({});
    for (const lines of REFUSED) {
      await repo.commit(reporting(`FROM debian\n${lines}`));
      expect((await judge.within(repo, 'docker build .')).status, lines).not.toBe(0);
      await expectFailure(repo.push(), /Dockerfile, line \d|the build of Dockerfile failed/);
    }
  });
});

describe('a Procfile command', () => {
  const imageWith = (lines) => reporting(`FROM debian\nCOPY bin /usr/bin\n${lines}`, ENTRYPOINTS);

  test.for(Object.entries(STARTS))(
    'reaches an entrypoint %s',
    async ([, { lines, command = `/report.sh one 'two words'`, words = command }]) => {
      const repo = await newRepo({
        ...imageWith(lines),
        Procfile: `web: ${command}\n`,
        ENV: 'PAAS_RUNTIME=dockerfile\nPAAS_STOP_TIMEOUT=1\n',
      });
      expect(await underPaas(repo)).toBe(
        await underDocker(repo, `docker build -t app . && ${START} ${words}`),
      );
    },
  );

  test('ends with the same status and output', async () => {
    const repo = await newRepo(imageWith(STARTS['with a CMD'].lines));
    await underPaas(repo);
    await succeeded(judge.within(repo, 'docker build -t app .'));
    for (const command of [
      `sh -c 'echo $X_SAW; exit 3'`,
      'no-such-program',
      '/etc/group',
      `sh -c 'kill -TERM $$'`,
    ]) {
      const [ours, theirs] = [
        await server.ssh(`run ${repo.name} ${command}`),
        await judge.shell(`docker run --rm --init app ${command}`),
      ];
      expect([command, ours.status, ours.stdout]).toEqual([command, theirs.status, theirs.stdout]);
    }
  });
});

describe('a Compose file', () => {
  const UP = 'docker compose up --detach --build';

  test.for(Object.entries(PROJECTS))('with %s', async ([, files]) => {
    const repo = await newRepo({ ...files, ENV: QUICK_WORKERS });
    expect(await underPaas(repo)).toBe(await underDocker(repo, UP));
  });

  test('with a git URL as its context', async () => {
    const forge = await startForge(server);
    onTestFinished(forge.stop);
    onTestFinished((await startForge(judge, forge.folder)).stop);
    const files = { '.dockerignore': 'note\n', note: 'n', 'inner/a': 'a' };
    const { url } = await forge.repo('library', reporting('FROM debian\nCOPY . /out/', files));
    const repo = await newRepo({
      'compose.yaml': `services: { site: { build: "${url}#main", ports: ["127.0.0.1:8080:8080"] } }`,
    });
    expect(await underPaas(repo)).toBe(await underDocker(repo, UP));
  });

  test('starts again only the services that Docker does', async () => {
    const policies = {
      unsaid: [0, ''],
      never: [0, 'restart: "no"'],
      broken: [1, 'restart: "no"'],
      succeeding: [0, 'restart: on-failure'],
      failing: [1, 'restart: on-failure'],
      always: [0, 'restart: always'],
    };
    const services = Object.entries(policies).map(
      ([name, [status, policy]]) =>
        `  ${name}: { image: debian, command: "sh -c 'echo ran ${name}; sleep 12; exit ${status}'", ${policy} }\n`,
    );
    const text = `services:\n  site: { build: ., ports: ["127.0.0.1:8080:8080"] }\n${services.join('')}`;
    const repo = await newRepo(reporting('FROM debian', { 'compose.yaml': text, ENV: QUICK_WORKERS }));
    await underPaas(repo);
    await underDocker(repo, UP);
    const repeated = (log) => Object.keys(policies).filter((name) => log.split(`ran ${name}`).length > 2);
    const logs = [
      () => server.paas(`logs ${repo.name} --no-follow`),
      () => judge.sh('cd /root/app && docker compose logs'),
    ];
    for (const read of logs)
      await expect
        .poll(async () => (await read()).split('ran always').length, { timeout: 120_000, interval: 1000 })
        .toBeGreaterThan(3);
    expect(repeated(await logs[0]())).toEqual(repeated(await logs[1]()));
  });
});
