import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FileError } from '../../src/errors.ts';
import { interpretProcfile } from '../../src/procfile/interpret.ts';
import { parseProcfile } from '../../src/procfile/parse.ts';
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
