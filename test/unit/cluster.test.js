import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as v from 'valibot';
import { defaultBase } from '../../src/extras/cluster/images/folder-image.ts';
import { containerScript } from '../../src/extras/cluster/plan/script.ts';
import { reasonsToStay } from '../../src/extras/cluster/plan/staying.ts';
import { liveAfterReplacing } from '../../src/deploy/plan/live.ts';
import { parseFrames } from '../../src/server/root/cluster/logs.ts';
import { secretFiles, serviceSpec } from '../../src/server/root/cluster/swarm-spec.ts';
import { freePool } from '../../src/extras/cluster/setup/network.ts';
import { readToken, writeToken } from '../../src/extras/cluster/setup/token.ts';
import { SwarmServicePlan } from '../../src/host/spool/cluster.ts';
import { swarmName } from '../../src/state/cluster.ts';
import { awkwardText, forAll, forAllAsync } from '../support/properties.js';
import { must } from '../support/shell.js';

test('a token survives any line breaks, and one that is cut short is refused', async () => {
  const certificate = await must(
    'openssl req -x509 -newkey ed25519 -nodes -keyout /dev/null -subj /CN=x'.split(' '),
  );
  const invitation = { address: '192.0.2.1', secret: 'SWMTKN-1-abc-def', certificate, architecture: 'x64' };
  const token = writeToken(invitation);
  forAll(fc.nat(token.length - 2), fc.constantFrom('\n', '\r\n', ' '), (at, space) => {
    expect(readToken(`${token.slice(0, at)}${space}${token.slice(at)}\n`)).toEqual(invitation);
    expect(() => readToken(token.slice(0, at))).toThrow(/token/);
  });
  for (const change of [{ address: '192.0.2.1; drop' }, { certificate: 'none' }])
    expect(() => readToken(writeToken({ ...invitation, ...change }))).toThrow('not a token');
});

test("the apps' networks avoid the server's routes", () => {
  const routes = (...lines) =>
    [
      'Iface Destination',
      ...lines.map(([start, mask]) => `eth0\t${start}\t0\t0\t0\t0\t0\t${mask}\t0`),
      '',
    ].join('\n');
  const [everything, vpnHalf, privateNetwork, allOfTen] = [
    ['00000000', '00000000'],
    ['00000000', '00000080'],
    ['0000000A', '0000FFFF'],
    ['0000000A', '000000FF'],
  ];
  expect(freePool(routes(everything, vpnHalf, privateNetwork))).toBe('10.208.0.0/12');
  expect(freePool(routes(['0001D10A', '00FFFFFF']))).toBe('172.24.0.0/13');
  expect(freePool(routes(allOfTen))).toBe('172.24.0.0/13');
  expect(() => freePool(routes(allOfTen, ['000010AC', '0000F0FF']))).toThrow('has routes into each of');
});

test('log lines come back whole, however Docker cuts and interleaves them', () => {
  const stamp = '2030-01-31T12:00:00.000000001Z';
  const frame = (stream, piece) => {
    const body = Buffer.concat([Buffer.from(`${stamp} `), piece]);
    const header = Buffer.from([stream, 0, 0, 0, 0, 0, 0, 0]);
    header.writeUInt32BE(body.length, 4);
    return Buffer.concat([header, body]);
  };
  const line = awkwardText().map((text) => text.replaceAll('\n', ''));
  forAll(line, line, fc.nat(20), (out, error, at) => {
    const bytes = Buffer.from(`${out}\n`);
    const cut = Math.min(at, bytes.length - 1);
    const frames = [
      frame(1, bytes.subarray(0, cut)),
      frame(2, Buffer.from(error)),
      frame(1, bytes.subarray(cut)),
    ];
    expect(parseFrames(Buffer.concat(frames))).toEqual([out, error].map((text) => ({ stamp, text })));
  });
  forAll(fc.uint8Array(), (bytes) => void expect(parseFrames(Buffer.from(bytes))).toEqual([]));
});

test("a container's script passes on every variable and argument as it is", async () => {
  await forAllAsync(awkwardText(), awkwardText(), async (value, argument) => {
    const argv = ['sh', '-c', 'printf "%s|%s|%s" "$VALUE" "$1" "$DYNO"', 'sh', argument];
    const script = containerScript(
      { environment: { VALUE: value, DYNO: 'web.0' }, argv, service: {} },
      'web',
    );
    expect(await must(['env', 'PAAS_REPLICA=3', 'sh', '-c', script, 'paas', 'start'])).toBe(
      `${value}|${argument}|web.3`,
    );
  });
});

test('names in Swarm are valid, and differ where apps or instances do', () => {
  const [name, type] = [
    fc.stringMatching(/^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/),
    fc.stringMatching(/^\w[\w-]{0,62}$/),
  ];
  forAll(name, type, (app, one) => {
    const made = swarmName({ name: app }, `${one}.0.v123456789.a`);
    // A secret adds its number.
    expect(`${made}0`).toMatch(/^(?=.{1,64}$)[a-z0-9]+(-[a-z0-9]+)*$/);
    expect(made).not.toBe(swarmName({ name: app }, `_${one}.0.v123456789.a`));
  });
});

test("a service has the app's limits and its own image, and no secret, right or path of a node", () => {
  const instance = {
    name: 'web.0.v1.a',
    type: 'web',
    index: 0,
    release: 1,
    slot: 'a',
    port: 20_000,
    stopTimeout: 30,
    replicas: 2,
  };
  const asked = {
    ...{
      instance,
      image: `sha256:${'a'.repeat(64)}`,
      script: 'é'.repeat(450_000),
      files: [],
      aliases: [],
      hosts: [],
      init: 'none',
    },
    ...{
      stopSignal: 'TERM',
      readOnly: false,
      droppedCapabilities: [],
      memoryBytes: 2 ** 28,
      cpuPercent: 50,
      check: null,
    },
    folders: [{ target: '/{{.Node.ID}}', inMemory: false, Source: '/' }],
    Privileged: true,
  };
  const service = v.parse(SwarmServicePlan, asked);
  const spec = serviceSpec(
    { name: 'shop', host: { cluster: { address: '192.0.2.1' } } },
    'f'.repeat(12),
    service,
    [],
  );
  const { ContainerSpec, Resources } = spec.TaskTemplate;
  expect(Resources.Limits).toEqual({ MemoryBytes: 2 ** 28, NanoCPUs: 5e8 });
  expect(ContainerSpec.Image).toBe(`192.0.2.1:5443/shop@${asked.image}`);
  expect(ContainerSpec.Mounts.map(({ Source, Target }) => [Source, Target])).toEqual([
    ['/bin/busybox', '/.paas/busybox'],
    [undefined, '/{{"{{"}}.Node.ID}}'],
  ]);
  expect(JSON.stringify(spec)).not.toMatch(/é|Privileged/);
  expect(Buffer.concat(secretFiles(service).map(({ content }) => content)).toString()).toBe(asked.script);
  expect(v.is(SwarmServicePlan, { ...asked, image: 'other/image' })).toBe(false);
});

function composed(services) {
  const all = Object.entries(services).map(([name, own]) => ({
    name,
    image: name,
    aliases: [name],
    environment: {},
    mounts: [],
    dependsOn: {},
    ...own,
  }));
  const processes = all.map(({ name }) => ({ name, kind: name === 'web' ? 'web' : 'worker' }));
  const images = Object.fromEntries(all.map(({ name }) => [name, { id: name, exposed: [] }]));
  return { number: 5, environment: {}, services: all, build: { processes, containers: { images } } };
}

test('a Compose service stays on the first server if it has a volume, or may be called by one that stays', () => {
  const volume = { mounts: [{ kind: 'volume' }], isExclusive: true };
  const staying = (services) => Object.fromEntries(reasonsToStay(composed(services)));
  expect(
    staying({
      web: { dependsOn: { db: '' } },
      worker: {},
      db: volume,
      vpn: { addedCapabilities: ['NET_ADMIN'] },
    }),
  ).toEqual({ db: 'has a volume', vpn: 'has cap_add' });
  expect(
    staying({
      web: {},
      search: { ...volume, environment: { URL: 'http://model:8080/' } },
      model: { environment: { HOST: 'cache' } },
      cache: { port: 11_211 },
      other: { port: 80 },
    }),
  ).toEqual({
    search: 'has a volume',
    model: 'may be called by search',
    cache: 'may be called by model',
  });
  // Its config is a file of the repo, which could name any.
  expect(staying({ web: { mounts: [{ kind: 'repo' }] }, api: { port: 3000 }, worker: {} })).toEqual({
    web: 'has a volume',
    api: 'may be called by web',
  });
});

test('whatever was replaced before, the types that are replaced now get new names, and the others keep theirs', () => {
  const types = ['web', 'worker', 'clock'];
  const release = composed(Object.fromEntries(types.map((type) => [type, {}])));
  const nameOf = ({ kept, release: number, slot }, type) =>
    JSON.stringify(kept?.[type] ?? { release: number, slot });
  forAll(fc.array(fc.subarray(types)), (rounds) => {
    let live = { release: 5, slot: 'a', kept: { clock: { release: 3, slot: 'b' } } };
    for (const replaced of rounds) {
      const next = liveAfterReplacing({ live }, release, replaced);
      expect(types.filter((type) => nameOf(live, type) !== nameOf(next, type))).toEqual(replaced);
      expect(JSON.parse(nameOf(next, 'web')).slot).toBe(next.slot);
      live = next;
    }
  });
});

test("the default base image is of the server's own distribution", () => {
  expect(defaultBase('ID=debian\nVERSION_CODENAME=trixie\n')).toBe('debian:trixie-slim');
  expect(defaultBase('ID=linuxmint\nVERSION_CODENAME=wilma\nUBUNTU_CODENAME="noble"\n')).toBe('ubuntu:noble');
  expect(defaultBase('')).toBe('debian:stable-slim');
});
