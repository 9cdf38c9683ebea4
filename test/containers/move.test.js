import { afterAll, expect, test } from 'vitest';
import { probeImage } from '../support/containers.js';
import { PLAIN_FOLDER } from '../support/machine.js';
import { appsRunningOn, NEW, OLD, TwoServers } from '../support/move.js';
import { ContainerServer } from '../support/servers.js';
import { succeeded } from '../support/shell.js';
import { QUICK_WORKERS } from '../support/suite.js';

const pair = new TwoServers(new ContainerServer());
afterAll(() => pair.stop());

const COMPOSE = `services:
  app: { build: ., ports: ["8080:3000"], depends_on: [cache] }
  cache: { image: redis, command: redis-server --appendonly yes --dir /data, volumes: ["kept:/data"] }
volumes: { kept: }
`;

test('images and volumes move with their owners, to a server that reaches no registry, and back by backup', async () => {
  await pair.start();
  const { old, next } = pair;
  await next.sh(
    `useradd --system first && mkdir -p ${PLAIN_FOLDER}/paas ${next.root} && mount --bind ${PLAIN_FOLDER}/paas ${next.root}`,
  );
  const removal = 'RUN rm /usr/bin/flock && touch /app/own && chown node /app/own';
  await old.deploy('stack', probeImage(removal, { 'compose.yaml': COMPOSE, ENV: QUICK_WORKERS }));
  const cache = (server, words) => server.paas(`run stack cache redis-cli -h cache ${words}`);
  const files = (server) =>
    server.paas('run stack stat -c %U /app/own /app/version; ls /usr/bin | grep -c flock; true');
  await cache(old, 'set word kept');

  await succeeded(pair.move());
  expect([await pair.visit(OLD, 'stack'), await cache(next, 'get word')]).toEqual(['one', 'kept\n']);
  expect(await files(next)).toBe('node\nroot\n0\n');
  expect(await appsRunningOn(old)).toEqual([]);

  await cache(next, 'set word later');
  await succeeded(pair.move([`root@${NEW}`, `root@${OLD}`, '--rebuild']));
  expect([await pair.visit(NEW, 'stack'), await cache(old, 'get word')]).toEqual(['one', 'later\n']);
}, 900_000);
