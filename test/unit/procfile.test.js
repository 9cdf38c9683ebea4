import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FileError } from '../../src/lib/errors.ts';
import { interpretProcfile } from '../../src/procfile/interpret.ts';
import { parseProcfile } from '../../src/procfile/parse.ts';
import { assertQuotesClosed } from '../../src/procfile/shell-syntax.ts';
import { awkwardText, forAll } from '../support/properties.js';

const read = (text, warn = () => {}) => interpretProcfile('Procfile', parseProcfile('Procfile', text), warn);

test('names decide the kind, and commands stay as written', () => {
  const { processes } = read(
    '# app\n\nweb:\tserve -b :$PORT | tee 100%#x\n  mail-er : send\nrelease:migrate',
  );
  expect(processes).toEqual([
    { name: 'web', kind: 'web', command: 'serve -b :$PORT | tee 100%#x' },
    { name: 'mail-er', kind: 'worker', command: 'send' },
    { name: 'release', kind: 'task', command: 'migrate' },
  ]);
});

test.each([
  ['public # the site', [['', 'public']]],
  ['.', [['', '']]],
  [
    '/:./public/, /docs/:site',
    [
      ['', 'public'],
      ['/docs', 'site'],
    ],
  ],
])('static: %s', (text, expected) => {
  expect(read(`static: ${text}`).staticPaths.map(({ url, folder }) => [url, folder])).toEqual(expected);
});

test('wsgi takes the place of web, with a warning', () => {
  const warnings = [];
  const procfile = read('web: x\nwsgi: app:app', (text) => warnings.push(text));
  expect(procfile).toMatchObject({ processes: [], appServer: { kind: 'wsgi', target: 'app:app' } });
  expect(warnings).toHaveLength(1);
});

test.each([
  ['web: a\n\nweb: b', 'line 3: web is already defined on line 1'],
  ['node app.js', 'line 1: there is no colon'],
  ['web:', 'web has no command'],
  ['my worker: x', 'not a process name'],
  ['constructor: x', 'not a process name'],
  ['static: ../other', 'line 1: static must be'],
  ['static: /a b:dir', 'static must be'],
  ['static: $uri', 'static must be'],
])('refuses %j', (text, message) => {
  expect(() => read(text)).toThrow(message);
});

test('any one-line command reads back', () => {
  forAll(fc.stringMatching(/^[a-z][a-z0-9_-]{0,8}$/), awkwardText(), (name, text) => {
    const command = `x${text.replaceAll('\n', ' ')}x`;
    expect(parseProcfile('Procfile', `${name}: ${command}\n`)).toMatchObject([{ name, command, line: 1 }]);
  });
});

test('any text gives a Procfile or an error with a line', () => {
  forAll(awkwardText(['web:', '\nstatic:', '\ncron:', '\n  command:', '/']), (text) => {
    try {
      expect(read(text).processes.every(({ command }) => command)).toBe(true);
    } catch (error) {
      expect(error).toBeInstanceOf(FileError);
    }
  });
});

test("piku's, Heroku's and Scalingo's kinds", () => {
  const kinds = (text) => read(text).processes.map(({ kind }) => kind);
  expect(kinds('preflight: a\npostdeploy: b\ncron-sync: @daily c\ncron: node clock.js')).toEqual([
    'task',
    'task',
    'cron',
    'worker',
  ]);
  expect(read('cron2:\t*/5  1-3 * * mon,7 echo 100% "a  b"').processes).toEqual([
    { name: 'cron2', kind: 'cron', schedule: '*/5 1-3 * * mon,7', command: 'echo 100% "a  b"' },
  ]);
  expect(read('php: /www/').appServer).toEqual({ kind: 'php', target: 'www' });
  expect(read('web: vendor/bin/heroku-php-nginx -C x.conf public/').appServer).toEqual({
    kind: 'php',
    target: 'public',
  });
  expect(read('static: /public/,/docs:site').staticPaths).toEqual([
    { url: '', folder: 'public' },
    { url: '/docs', folder: 'site' },
  ]);
});

test("Empire's indented form", () => {
  const warnings = [];
  const text = `web:
  command: ./bin/web --at a:b
  ports:
    - "80:8080"
job:
\tcommand: 'echo it''s'
\tcron: '0/20 12 ? * 2-6 *'
migrate:
  command: "rake db:migrate"
  noservice: true
plain: ./worker`;
  expect(read(text, (warning) => warnings.push(warning)).processes).toEqual([
    { name: 'web', kind: 'web', command: './bin/web --at a:b' },
    { name: 'job', kind: 'cron', command: "echo it's", schedule: '0-59/20 12 * * 1-5' },
    { name: 'migrate', kind: 'task', command: 'rake db:migrate' },
    { name: 'plain', kind: 'worker', command: './worker' },
  ]);
  expect(warnings).toEqual([expect.stringContaining('ports of web is not used')]);
});

test.each(
  [
    ['jwsgi: App', 'web: java -jar'],
    ['cron: * * * * ./job', 'five time fields'],
    ['cron: * * * * ./job now', 'five fields'],
    ['\ncron: 61 * * * * x', 'line 2: cron must be valid'],
    ['cron: 0 0 31 2 * x', 'a date that exists'],
    ['cron: 0 0 L * * x', 'five fields'],
    ['wsgi: a\nphp: b', 'the only web server'],
    ['job:\n  command: "open', 'line 2: the quote is not closed'],
    [Array.from({ length: 101 }, (_, index) => `w${index}: x`).join('\n'), 'more than 100'],
  ].map(([text, message]) => ({ text, message })),
)('refuses: $message', ({ text, message }) => {
  expect(() => read(text)).toThrow(message);
});

test('a near miss gets a did-you-mean, and an ordinary name does not', () => {
  const warnings = [];
  read('relase: x\nWeb: y\nworker: z\nclock: c', (warning) => warnings.push(warning));
  expect(warnings).toEqual([
    expect.stringMatching(/line 1: .*Did you mean release\?/),
    expect.stringContaining('Did you mean web?'),
  ]);
});

test.each([
  [`echo "it's" 'a"b' \\' # it's`, false],
  [`echo "$(echo "it's")"`, false],
  ['echo "open', true],
  ["echo a#'b", true],
])('the quotes of %s are open: %s', (command, open) => {
  const check = expect(() => assertQuotesClosed('Procfile', { name: 'web', command, line: 3 }));
  (open ? check : check.not).toThrow('line 3');
});

test('uneven indentation loses no attribute, and a YAML document marker is skipped', () => {
  expect(read('---\njob:\n\tcommand: x\n  cron: 0 1 * * *').processes).toMatchObject([{ kind: 'cron' }]);
});

test('a no-break space from a web page gets a warning', () => {
  const warnings = [];
  read('web: node\u00a0app.js', (warning) => warnings.push(warning));
  expect(warnings).toEqual([expect.stringContaining('no-break space')]);
});

test('a line that starts with // is a comment, and a // in a command is not', () => {
  expect(read('// the site\n  //web: old\nweb: serve http://a // b').processes).toEqual([
    { name: 'web', kind: 'web', command: 'serve http://a // b' },
  ]);
});
