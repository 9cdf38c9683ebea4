import fc from 'fast-check';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { Budget } from '../../src/extras/containers/compose/files/budget.ts';
import { parseComposeEnv } from '../../src/extras/containers/compose/files/env-file.ts';
import { interpolate } from '../../src/extras/containers/compose/files/interpolate.ts';
import { FileError, PaasError } from '../../src/lib/errors.ts';
import { readCompose as read, withKeys } from '../support/compose.js';
import { awkwardText, forAll, forAllAsync } from '../support/properties.js';

const place = (variables = {}, warn = () => {}) => ({
  file: 'f',
  line: 1,
  variables,
  warn,
  budget: new Budget(),
});

test.each([
  ['$A ${A} $$A $$$A $ $1 a$', 'a a $A $a $ $1 a$'],
  ['${EMPTY:-d} ${EMPTY-d} ${UNSET-d} ${A:-d}', 'd  d a'],
  ['${EMPTY:+r} ${EMPTY+r} ${UNSET+r} ${A:+r}', ' r  r'],
  ['${UNSET:-${EMPTY:-$A}}/${A:-${UNSET:?no}}', 'a/a'],
  ['${UNSET:-{"a":1}} ${UNSET-:80:80} ${UNSET:-$$A}', '{"a":1} :80:80 $A'],
  ['$TRICKY ${toString:-x}', '$A x'],
])('%s is filled in', (text, filled) => {
  expect(interpolate(text, place({ A: 'a', EMPTY: '', TRICKY: '$A' }))).toBe(filled);
});

test('any text survives with its dollars doubled, and as the value of a variable', () => {
  forAll(awkwardText(), (text) => {
    expect(interpolate(text.replaceAll('$', '$$$$'), place())).toBe(text);
    expect(interpolate('${V}', place({ V: text }))).toBe(text);
    const quoted = text.replace(/[\\"$]/g, '\\$&');
    expect(parseComposeEnv(place(), `A="${quoted}"\nB=1`)).toEqual({ A: text, B: '1' });
  });
});

test('an env file is read as Compose reads it', () => {
  const text =
    'export A=1 # why\nB: two\nspring.profile = x#y\nOWN\nABSENT\nC=\'$A\n\'\nD="$A\\t${OWN}"\nE= # none\n';
  expect(parseComposeEnv(place({ OWN: 'own' }), text)).toEqual({
    A: '1',
    B: 'two',
    'spring.profile': 'x#y',
    OWN: 'own',
    C: '$A\n',
    D: '1\town',
    E: '',
  });
  expect(() => parseComposeEnv(place(), 'A="pass"word"')).toThrow('text follows it');
  expect(() => parseComposeEnv(place(), 'A="1\n"\nB="secret')).toThrow(
    /^f, line 3: the quote of B is not closed, or text follows it$/,
  );
});

test('values stay as they are written', async () => {
  const { web } = await read(
    withKeys('environment: { A: 1.10, B: no, C: 0755, D: 22:22, E: 1e3, F: "", G: ~, H: true }'),
  );
  expect(web.environment).toEqual({ A: '1.10', B: 'no', C: '0755', D: '22:22', E: '1e3', F: '', H: 'true' });
  await forAllAsync(awkwardText(), async (text) => {
    const written = text.replaceAll('$', '$$$$');
    const service = { image: 'a', command: [written], environment: [`A=${written}`] };
    expect((await read(stringify({ services: { web: service } }))).web).toMatchObject({
      command: [text],
      environment: { A: text },
    });
  });
});

test('environment overrides config, which overrides env_file and .env', async () => {
  const files = { '.env': 'TAG=dotenv\nX=dotenv', 'a.env': 'A=file\nB=file\nC=file' };
  const keys =
    'env_file: [a.env, { path: gone.env, required: false }]\nenvironment: [C=own, T=$TAG, X, UNSET, E=$NONE]';
  const { web, said } = await read(withKeys(keys), files, {
    own: { B: 'config', C: 'config', X: 'config', OTHER: '1' },
  });
  expect(web.environment).toEqual({ A: 'file', B: 'config', C: 'own', T: 'dotenv', X: 'config', E: '' });
  expect(web.overrides).toEqual([expect.stringContaining('line 5 sets C')]);
  expect(said).toContain('line 5: NONE is not set');
  const uncommitted = await read(
    withKeys('env_file: .env'),
    {},
    { own: { A: '1', NGINX_SERVER_NAME: 'a.test' } },
  );
  expect(uncommitted.web.environment).toEqual({ A: '1' });
});

test('anchors, later files, extends and include merge', async () => {
  const base = `include: [sub/compose.yaml]
x-app: &app { build: ., environment: [A=1, B=1], command: one "two three", volumes: [./a:/a] }
services:
  web: { <<: *app, ports: [3000], user: u }
  worker: { extends: web, ports: !reset [], command: [work], environment: { B: 2 } }
  other: { extends: { file: sub/compose.yaml, service: sub } }`;
  const files = {
    'over.yaml':
      'services:\n  web: { build: { target: t }, environment: !override { C: 3 }, volumes: [./b:/a], user: !reset null }',
    'sub/compose.yaml': 'services:\n  sub: { build: ., environment: [S=$S] }',
    ...{ 'sub/.env': 'S=sub', 'sub/Dockerfile': '', a: 'x', b: 'x' },
  };
  const { web, worker, other, sub } = await read(base, files, { files: ['compose.yaml', 'over.yaml'] });
  expect(web).toMatchObject({
    command: ['one', 'two three'],
    user: undefined,
    recipe: { context: '', target: 't' },
  });
  expect([web.environment, web.mounts]).toEqual([{ C: '3' }, [{ kind: 'repo', source: 'b', target: '/a' }]]);
  expect(worker).toMatchObject({ command: ['work'], environment: { A: '1', B: '2' }, port: undefined });
  expect([other.recipe.file, sub.recipe.file, sub.environment.S]).toEqual([
    'sub/Dockerfile',
    'sub/Dockerfile',
    'sub',
  ]);
});

test('mounts are volumes, files of the repo, or lasting folders', async () => {
  const keys = `secrets: [key, { source: token, target: t }]
volumes: [named:/1, "./conf:/2:ro,z", "\${PWD}/pg:/3", ./up:/4, $DATA_ROOT/x:/5, /6, ./was:/7, /etc/localtime:/etc/localtime, { type: tmpfs, target: /8 }]`;
  const top =
    'volumes: { named: { name: real } }\nsecrets: { key: { file: conf/key }, token: { file: ./ignored.txt } }';
  const { web } = await read(
    withKeys(keys, top),
    { 'conf/key': 'k', 'up/.gitkeep': '', 'was/seed': 's' },
    { folders: ['was'], own: { TOKEN: 'hush' } },
  );
  expect(
    web.mounts.map(
      ({ kind, source, target, readOnly }) => `${kind} ${source} ${target}${readOnly ? ' ro' : ''}`,
    ),
  ).toEqual([
    ...[
      'volume real /1',
      'repo conf /2 ro',
      'folder @repo/pg /3',
      'folder @repo/up /4',
      'data x /5',
      'scratch  /6',
      'folder @repo/was /7',
      'tmpfs  /8',
    ],
    ...['repo conf/key /run/secrets/key ro', 'text hush /run/secrets/t ro'],
  ]);
});

test.each([
  ['privileged: true', 'privileged would leave the app'],
  ['network_mode: host', 'network_mode: host would leave'],
  ['pid: "${P:-host}"', 'pid: host would leave'],
  ['devices: [/dev/kvm]', 'devices would leave'],
  ['cap_add: [SYS_ADMIN]', 'SYS_ADMIN would leave'],
  ['security_opt: [seccomp:unconfined]', 'unconfined would leave'],
  ['volumes: [/var/run/docker.sock:/var/run/docker.sock:ro]', "Docker's socket would leave"],
  ['volumes: [/etc:/host]', 'the host path /etc would leave'],
  ['volumes: ["$HOME/.ssh:/s"]', 'the host path ~/.ssh'],
  ['volumes: ["$DATA_ROOT/../other:/s"]', 'the host path'],
  ['volumes: [./a/../../b:/s]', 'would leave'],
  ["volumes: ['C:\\data:/s']", 'the host path C:'],
  ['volumes: [{ type: bind, source: /, target: /host }]', 'the host path /'],
  ['volumes: [{ type: volume, source: v, target: /v, volume: { subpath: ../.. } }]', 'would leave'],
  ['env_file: /etc/shadow', 'the path /etc/shadow would leave'],
  ['build: ..', 'the path .. would leave'],
  ['build: { context: ., network: host }', 'network: host would leave'],
  ['build: https://example.com/app.tar', 'must be a git URL'],
  ['build: { additional_contexts: { up: .. } }', 'the path .. would leave'],
  ['volumes_from: [container:other]', 'would leave'],
  ['restart: sometimes', 'restart must be'],
  ['build: gone', 'the commit has no gone/Dockerfile'],
  ['volumes: [./nginx.conf:/etc/nginx.conf]', 'the commit has no nginx.conf'],
  ['secrets: [undeclared]', 'have no undeclared'],
  ['enviroment: [A=1]', 'enviroment is not a key'],
  ['depends_on: [db]', 'there is no service db'],
  ['depends_on: [web]', 'depend on each other'],
  ['extends: web', 'extends itself'],
  ['ports: [eighty]', 'not a port'],
  ['healthcheck: { test: [curl, x] }', 'must start with CMD'],
  ['healthcheck: { interval: 5 }', 'interval must be a time'],
  ['command: echo "open', 'unclosed'],
  ['command: echo ${A', 'is not a variable'],
  ['command: *gone', 'there is no &gone'],
  ['image: twice', 'not valid YAML'],
  ['environment: [{ A: 1 }]', 'must be NAME=VALUE'],
])('%s is refused with its line', async (keys, cause) => {
  const error = await read(withKeys(keys, 'volumes: { v: }')).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(FileError);
  expect(error.message).toMatch(/^compose.yaml, line 4: /);
  expect(error.message).toContain(cause);
});

test('a volume with a driver, and aliases without end, are refused', async () => {
  const top = 'volumes:\n  v:\n    driver_opts: { type: none, o: bind, device: /srv }';
  await expect(read(withKeys('volumes: [v:/v]', top))).rejects.toThrow('line 7: the driver of v would leave');
  const levels = Array.from(
    { length: 12 },
    (_, at) => `x-${at + 1}: &a${at + 1} [${Array(9).fill(`*a${at}`)}]`,
  );
  await expect(read(`x-0: &a0 a\n${levels.join('\n')}`)).rejects.toThrow('too large');
});

test('keys without an effect are named, and a service of another profile is not looked at', async () => {
  const keys =
    'restart: always\nlabels: [a=$UNSET]\nprivileged: false\ndeploy: { replicas: 2, resources: {} }\nx-mine: 1';
  const text = withKeys(
    keys,
    '  tool: { image: "${I:?}", privileged: true, profiles: [debug] }\nversion: "3"',
  );
  const { web, order, said } = await read(text);
  expect([web.count, order]).toEqual([2, ['web']]);
  expect(said).toBe(
    'These keys have no effect here: version, labels (except to choose the web service), privileged, deploy.resources (use PAAS_MEMORY_MAX and PAAS_CPU_MAX).',
  );
  await expect(read(text, {}, { profiles: ['debug'] })).rejects.toThrow('privileged');
});

test('a build keeps its profiles, and the empty one is on until another is named', async () => {
  const text = withKeys(
    '',
    '  usual: { image: a, profiles: ["", dev] }\n  tool: { image: a, profiles: [debug] }',
  );
  const orderWith = async (files, given) => (await read(text, files, given)).order;
  const { order, profiles } = await read(text);
  expect(order).toEqual(['web', 'usual']);
  expect(await orderWith({ '.env': 'COMPOSE_PROFILES=other, debug' })).toEqual(['web', 'tool']);
  const own = { COMPOSE_PROFILES: 'debug' };
  expect(await orderWith({}, { profiles, own })).toEqual(['web', 'usual']);
  // What a build of 0.1.0 has stored.
  expect(await orderWith({}, { profiles: [] })).toEqual(['web']);
  expect(await orderWith({}, { profiles: [], own })).toEqual(['web', 'tool']);
});

test('a config or a secret has the owner and the mode that its service names', async () => {
  const grants = [
    'mode: 0755',
    'mode: "440", uid: "5"',
    'mode: 288, gid: 7',
    'mode: 0o400',
    'uid: 1',
    'x: 1',
  ];
  const list = grants.map((grant, at) => `{ source: c, target: /${at}, ${grant} }`);
  const { web } = await read(withKeys(`configs: [${list}]`, 'configs: { c: { content: a } }'));
  expect(
    web.mounts.map(({ grant }) => grant && `${grant.uid}:${grant.gid} ${grant.mode.toString(8)}`),
  ).toEqual([...['0:0 755', '5:0 440', '0:7 440', '0:0 400', '1:0 444'], undefined]);
});

test('a volume may be undeclared, have empty options, or stand for a folder of the repo', async () => {
  const top = `volumes:
  empty: { driver_opts: { type: "\${T:-}", o: "" } }
  bound: { driver_opts: { type: none, o: bind, device: "\${PWD}/conf" } }
  uploads:`;
  const { web, said } = await read(withKeys('volumes: [empty:/1, bound:/2, upload:/3]', top), {
    'conf/a': '',
  });
  expect(web.mounts.map(({ kind, source }) => `${kind} ${source}`)).toEqual([
    'volume empty',
    'repo conf',
    'volume upload',
  ]);
  expect(said).toMatch(/upload is not among the volumes.*Did you mean uploads/);
});

test('the project has its name, unless config or an earlier paas has given it another', async () => {
  const text = withKeys('environment: [P=$COMPOSE_PROJECT_NAME]', 'name: shop');
  const seen = async (inputs) => {
    const { web } = await read(text, {}, inputs);
    return [web.environment.P, ...web.aliases];
  };
  expect(await seen({})).toEqual(['shop', 'web', 'shop-web-1']);
  expect(await seen({ own: { COMPOSE_PROJECT_NAME: 'mine' } })).toEqual(['mine', 'web', 'mine-web-1']);
  expect(await seen({ followsDocker: false })).toEqual(['app', 'web']);
});

test('days, lists of addresses and git URLs are read', async () => {
  const { web } = await read(
    withKeys(
      'healthcheck: { interval: 1d12h }\nextra_hosts: { a: [192.0.2.1, "[::1]"] }\nbuild: https://git.test/a.git#main:web',
    ),
  );
  expect(web).toMatchObject({
    check: { interval: 129_600 },
    extraHosts: ['a:192.0.2.1', 'a:::1'],
    recipe: { url: 'https://git.test/a.git#main:web', file: 'Dockerfile' },
  });
});

test('no value in any key gives anything but a clear error', async () => {
  const keys =
    `image build command entrypoint environment env_file volumes tmpfs secrets configs depends_on links healthcheck
    profiles user ports expose extends extra_hosts shm_size cap_add deploy networks volumes_from labels restart`.split(
      /\s+/,
    );
  const inner = fc.constantFrom(
    'context',
    'args',
    'test',
    'source',
    'target',
    'type',
    'path',
    'file',
    'web',
    '__proto__',
    'constructor',
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      awkwardText(['/', '.', 'web']),
      inner,
      fc.constant(null),
      fc.array(tie('value'), { maxLength: 2 }),
      fc.dictionary(inner, tie('value'), { maxKeys: 3 }),
    ),
  }));
  for (const key of keys)
    await forAllAsync(value, async (given) => {
      const outcome = await read(JSON.stringify({ services: { web: { image: 'a', [key]: given } } })).catch(
        (error) => error,
      );
      expect(outcome instanceof PaasError || outcome.order.length === 1).toBe(true);
    });
});

const LINKS = {
  'app/Dockerfile': 'FROM a',
  'app/vars': 'A=1',
  'app/more.yaml': 'services: { base: { image: a, user: linked } }',
  'app/up': { linkTo: '..' },
  inside: { linkTo: 'app' },
  absolute: { linkTo: '/etc' },
  relative: { linkTo: 'app/../..' },
  // By its text alone, this one would stay in the repo.
  indirect: { linkTo: 'app/up/..' },
  circle: { linkTo: 'circle' },
};

test.each([
  ['build: LINK'],
  ['build: { context: LINK/inner, dockerfile_inline: FROM a }'],
  ['build: { context: LINK, dockerfile: ../Dockerfile }'],
  ['build: { context: ., dockerfile: LINK/Dockerfile }'],
  ['env_file: LINK/vars'],
  ['volumes: [./LINK:/a]'],
  ['volumes: [{ type: bind, source: LINK/inner, target: /a }]'],
  ['extends: { file: LINK/more.yaml, service: base }'],
  ['user: a', 'include: [LINK/more.yaml]'],
  ['secrets: [a]', 'secrets: { a: { file: LINK/vars } }'],
  ['configs: [a]', 'configs: { a: { file: LINK/vars } }'],
  ['build: { context: ., secrets: [a] }', 'secrets: { a: { file: LINK/vars } }'],
])('%s follows no link out of the repo', async (keys, top) => {
  for (const link of ['absolute', 'relative', 'indirect', 'circle'])
    await expect(read(withKeys(keys, top).replace('LINK', link), LINKS)).rejects.toThrow(
      new RegExp(
        `^compose.yaml, line ${top ? 5 : 4}: ${link}\\S* leads ${link === 'circle' ? 'nowhere' : 'out of the repo'}`,
      ),
    );
});

test('a link that stays in the repo is followed', async () => {
  const keys =
    'build: inside\nenv_file: inside/up/app/vars\nvolumes: [./inside:/a]\nextends: { file: inside/more.yaml, service: base }';
  expect((await read(withKeys(keys), LINKS)).web).toMatchObject({
    recipe: { context: 'app' },
    environment: { A: '1' },
    mounts: [{ kind: 'repo', source: 'app' }],
    user: 'linked',
  });
});
