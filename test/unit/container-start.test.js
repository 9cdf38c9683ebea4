import { expect, test } from 'vitest';
import { otherWebPorts, planHttpPort } from '../../src/extras/containers/plan/container.ts';
import {
  bringsInit,
  readEntrypoint,
  scriptOf,
  wrapped,
  wrapperOf,
} from '../../src/extras/containers/plan/entrypoint.ts';
import { parsePorts } from '../../src/extras/ports/commands.ts';
import { portText } from '../../src/extras/ports/plan.ts';
import { PaasError } from '../../src/lib/errors.ts';
import { awkwardText, forAll } from '../support/properties.js';

function described(entrypoint, script = '', command = []) {
  const image = { entrypoint, command, shell: '/bin/sh' };
  return { ...image, ...readEntrypoint(image, script && `#!/bin/bash -e\n${script}\n`) };
}

test.each([
  [['/start'], 'exec "$@"'],
  [['/start'], 'if [ "${@: -1:1}" == server ]; then migrate; fi\nexec "${@}"'],
  [['/start'], 'exec gosu app:app "$@"'],
  [['/start'], 'exec tini -- setpriv --reuid app --clear-groups bundle exec "$@"'],
  [['/start'], 'exec secrets run --env prod -- "$@"'],
  [['/start'], 'case "$1" in web) serve ;; esac'],
  [['/start'], 'main() {\n  exec "$@"\n}\nmain "$@"'],
  [['/start'], 'exec /docker-entrypoint.sh "$@"'],
  [['/start'], 'eval $*'],
  [['/start'], 'case $1 in\n  a) b ;;\n  *) exec "$@" ;;\nesac'],
  [['/start'], 'if [ "$1" = "web" ]; then serve; fi'],
  [['/start'], 'command="$@"\nexec $command'],
  [['bash', '-e', 'start'], 'A=1 exec $@'],
  [['tini', '-g', '--', '/start'], 'exec "$@"'],
  [['sh', '-c', '. /env && exec "$@"', '--'], ''],
  [['dumb-init'], ''],
  [['bundle', 'exec'], ''],
  [['uv', 'run', '--no-sync'], ''],
  [['/entrypoint'], ''],
])('%j with the script %j runs before a command', (entrypoint, script) => {
  expect(wrapperOf(described(entrypoint, script), entrypoint, 'web -v')).toEqual(entrypoint);
});

test.each([
  [['node', 'server.js'], '', []],
  [['env', 'A=1', 'node', 'server.js'], '', []],
  [['/start'], 'exec gosu app java -jar app.jar "$@"', []],
  [['/start'], 'exec flask run "$@"', []],
  [['/start'], 'exec gunicorn -b :${1:-80} app', []],
  [['/start'], 'case "$1" in\n  serve|work) exec app ;;\nesac', []],
  [['/start'], 'exec gunicorn app # "$@"', []],
  [['/entrypoint.sh'], 'migrate && exec gunicorn app', []],
  [['/start'], 'echo "starting $@"\nexec java -jar app.jar "$@"', []],
  [['/bin/sh', '-c', '/start'], 'exec "$@"', []],
  [['/start', 'node', 'server.js'], 'exec "$@"', ['/start']],
  [['tini', '--', 'node', 'server.js'], '', ['tini', '--']],
])('%j with the script %j is the app itself', (entrypoint, script, kept) => {
  expect(wrapperOf(described(entrypoint, script), entrypoint, 'web -v')).toEqual(kept);
});

test('an image that an earlier paas described goes by the name of its entrypoint', () => {
  const wrapper = (entrypoint, command) => wrapperOf({ entrypoint, command }, entrypoint, 'a');
  expect([
    wrapper(['/entrypoint.sh'], ['a']),
    wrapper(['/entrypoint.sh'], []),
    wrapper(['/start'], ['a']),
  ]).toEqual([['/entrypoint.sh'], [], []]);
});

test('the script is found behind an init, a shell, and the shell form', () => {
  const forms = [
    ['tini', '-s', '--', 'a', 'b'],
    ['/bin/bash', '-eu', 'a'],
    ['/bin/sh', '-c', 'exec a'],
  ];
  expect(forms.map(scriptOf)).toEqual(['a', 'a', 'a']);
});

test.each([
  [['/s6-init'], '', true],
  [['/usr/bin/tini', '--'], '', true],
  [['/start'], 'if true; then exec /init "$@"; fi', true],
  [['/start'], '# exec /init\nexec "$@"', false],
  [['/app/db-init.sh'], 'exec "$@"', false],
])('whether %j with the script %j gets process 1: %s', (entrypoint, script, expected) => {
  expect(bringsInit(described(entrypoint, script), entrypoint)).toBe(expected);
});

test.each([
  [`bin/rails server -b '0.0.0.0'`, ['/e', 'bin/rails', 'server', '-b', '0.0.0.0']],
  ['serve -p "${PORT:-80}"', ['/bin/sh', '-c', 'exec "$@" serve -p "${PORT:-80}"', 'sh', '/e']],
  ...['serve $SET_BY_WRAPPER', 'a && b', 'a >b', 'A=1 a', 'exec a', 'cd a', 'a *.js', 'a "$(b)"', 'a\nb'].map(
    (command) => [command, ['/e', '/bin/sh', '-c', command]],
  ),
])('a wrapper gets %j as %j', (command, argv) => {
  expect(wrapped(described(['/e']), ['/e'], command, ['PORT'])).toEqual(argv);
});

test('no script or command gives an error', () => {
  forAll(awkwardText(['"$@"', 'exec ', '$1']), (text) => {
    expect(wrapped(described(['/e'], text), ['/e'], text, [])).toContain('/e');
  });
});

test('of several exposed ports, a new app gets the likeliest, and one that runs keeps its own', () => {
  const release = (exposed, more = {}) => ({
    environment: {},
    build: {
      processes: [{ name: 'web', kind: 'web' }],
      containers: { images: { app: { exposed, variables: {} } } },
    },
    ...more,
  });
  const first = [[22, 3000], [443, 80], [9090, 9100, 9200], [2019, 4000, 8080], [3000], [22, 25]];
  expect(first.map((exposed) => planHttpPort(release(exposed)))).toEqual([
    3000,
    80,
    9200,
    8080,
    undefined,
    undefined,
  ]);
  const two = [8080, 8081];
  expect(planHttpPort(release(two, { environment: { PORT: '1' } }))).toBeUndefined();
  expect(planHttpPort(release(two), release(two, { httpPort: 8081 }))).toBe(8081);
  expect(planHttpPort(release(two), release(two))).toBeUndefined();
  expect(planHttpPort(release([8080, 8082]), release(two, { httpPort: 8081 }))).toBe(8080);

  // A release that is broken must not go live on its other port.
  expect(otherWebPorts(release([...two, 9100]), 8080)).toEqual([8081]);
  expect(otherWebPorts(release(two), 8080, release(two, { httpPort: 8080 }))).toEqual([]);
  expect(otherWebPorts(release(two, { environment: { PORT: '8080' } }), 8080)).toEqual([]);
});

test('a pair of ports is read, or refused', () => {
  const texts = ['2222:22', '53:5353/udp', '1883', '25:PORT/tcp'];
  expect(texts.map((text) => portText(parsePorts(text)))).toEqual([
    '2222:22',
    '53:5353/udp',
    '1883:1883',
    '25:PORT',
  ]);
  for (const text of ['', '0:1', '1:65536', '1:2:3', '1/sctp', 'PORT'])
    expect(() => parsePorts(text)).toThrow(PaasError);
  forAll(awkwardText(['1', ':', '/udp']), (text) => {
    if (!/^\d+(:(\d+|\$?PORT))?(\/(udp|tcp))?$/.test(text)) expect(() => parsePorts(text)).toThrow(PaasError);
  });
});
