import { isIP } from 'node:net';
import { expand } from 'dotenv-expand';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { adviceOn } from '../../src/env/advice.ts';
import { resolveEnvironment } from '../../src/env/expand.ts';
import { parseEnvFile } from '../../src/env/parse.ts';
import { readSettings } from '../../src/env/settings.ts';
import { exportConfig, importConfig } from '../../src/env/transfer.ts';
import { network } from '../../src/env/values.ts';
import { Expected, FileError } from '../../src/lib/errors.ts';
import { decodeUserFile } from '../../src/lib/text/user-file.ts';
import { awkwardText, forAll, variableName } from '../support/properties.js';

function read(content, { config = {}, base = { PATH: '/bin' }, warn = () => {} } = {}) {
  const text = decodeUserFile('ENV', Buffer.from(content), warn);
  return resolveEnvironment(parseEnvFile('ENV', text), config, base, warn);
}

test.each([
  ['V=ab#cd', 'ab#cd'],
  ['V=ab # comment', 'ab'],
  ['V=#fff', '#fff'],
  ['V = #fff # colour', '#fff'],
  ['V= # nothing', ''],
  ['V=pa$word', 'pa$word'],
  ["A=1\nV='$A'", '$A'],
  ['PATH=$PATH:/x\nV=$PATH', '/bin:/x'],
  ["S='a$&b'\nV=${S}/x", 'a$&b/x'],
  ["S='$T'\nT=1\nV=$S", '$T'],
  ['\texport  V\t=  "a b"  # note', 'a b'],
  ['V=postgres://u:p@h/db?a=b#c', 'postgres://u:p@h/db?a=b#c'],
  ['V="one\n# two\nthree"\nW=1', 'one\n# two\nthree'],
  ['V="a\\nb \\"c\\" \\$PATH \\\\$PATH \\d"', 'a\nb "c" $PATH \\/bin \\d'],
  ['V=C:\\new\\$PATH', 'C:\\new$PATH'],
  ["V=it's", "it's"],
  ['V={"a": "b"}', '{"a": "b"}'],
  ['V=${A:-x y}', 'x y'],
  ['A=1\nV=${A:-x}${B:-${A}2}', '112'],
  ['A=\nV=$${A}PATH', '$PATH'],
  ['V=$(id) `id` 100$', '$(id) `id` 100$'],
  ['V=$constructor${toString:-x}', '$constructorx'],
  ['V=1\nV=${V}2', '12'],
  ['V=grüße 日本', 'grüße 日本'],
])('%j gives %j', (content, value) => {
  expect(read(content).V).toBe(value);
});

test('defaults and alternatives nest as in dotenv-expand', () => {
  const { value } = fc.letrec((tie) => ({
    value: fc
      .array(fc.oneof({ maxDepth: 3 }, fc.constantFrom('x', ' y', '${A}', '${EMPTY}'), tie('choice')), {
        maxLength: 3,
      })
      .map((parts) => parts.join('')),
    choice: fc
      .tuple(fc.constantFrom('A', 'EMPTY', 'UNSET'), fc.constantFrom(':-', '-', ':+', '+'), tie('value'))
      .map(([name, operator, inner]) => `\${${name}${operator}${inner}}`),
  }));
  forAll(value, (text) => {
    const base = { A: 'a', EMPTY: '' };
    const { parsed } = expand({ parsed: { V: text }, processEnv: { ...base } });
    expect(read(`V="${text}"`, { base }).V).toBe(parsed.V);
  });
});

test('config wins over the file, is visible to it, and is never expanded', () => {
  expect(read('A=file\nB=$A', { config: { A: '$PATH' } })).toEqual({ A: '$PATH', B: '$PATH' });
});

test('an unset variable gives a warning with the line, and without the value', () => {
  const warnings = [];
  read('A="1\n2"\n\nPW=pa$word', { warn: (text) => warnings.push(text) });
  expect(warnings).toEqual([expect.stringMatching(/^ENV, line 4: PW refers/)]);
  expect(warnings[0]).not.toContain('word');
});

test.each(
  [
    ['A=1\nsecret', 'line 2: there is no ='],
    ['A="1\n2"\nB="open\nC=1', 'line 3: the quote of B is not closed'],
    ['B="open\nC="1"', 'line 1: the quote of B is not closed'],
    ['A="1"2', 'line 1: text follows'],
    ['1A=x', 'line 1: the text before ='],
    ['__proto__=x', 'reserved'],
    ['A=1\n<<<<<<< HEAD\nA=2', 'line 2: a merge-conflict marker'],
    ['A=1\nB=\0', 'line 2: this is not text'],
    [`A=xxxxxxxxxx\n${'A=$A$A$A$A$A$A$A$A$A$A\n'.repeat(20)}`, 'line 6: A is larger'],
    [`A=${'$PATH'.repeat(201)}`, 'more than 200 references'],
    ['A=1\n'.repeat(2001), 'line 2001: more than 2000'],
    [`#${'x'.repeat(1024 * 1024)}`, 'larger than the limit of 1 MB'],
  ].map(([content, message]) => ({ content, message })),
)('refuses: $message', ({ content, message }) => {
  expect(() => read(content)).toThrow(message);
});

const SAVED = 'A=café €\nB="x\ny"\n';
test.each([
  ['CRLF', SAVED.replaceAll('\n', '\r\n')],
  ['CR', SAVED.replaceAll('\n', '\r')],
  ['a BOM', `\uFEFF${SAVED}`],
  ['no last newline', SAVED.trimEnd()],
  ['UTF-16', Buffer.from(`\uFEFF${SAVED}`, 'utf16le')],
  ['UTF-16 without a BOM', Buffer.from(SAVED, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(`\uFEFF${SAVED}`, 'utf16le').swap16()],
  ['Windows-1252', Buffer.from(SAVED.replace('€', '\x80'), 'latin1')],
])('a file with %s reads like a clean one', (_, content) => {
  expect(read(content)).toEqual({ A: 'café €', B: 'x\ny' });
});

test('a substituted value arrives unchanged, whatever it holds', () => {
  forAll(awkwardText(), (value) => {
    expect(read('V=<$S|${S}>', { config: { S: value } }).V).toBe(`<${value}|${value}>`);
  });
});

test('a double-quoted value with its escapes reads back', () => {
  forAll(
    awkwardText(),
    (value) => void expect(read(`V="${value.replace(/["\\$]/g, '\\$&')}"`).V).toBe(value),
  );
});

test('any text gives variables or an error with a line', () => {
  forAll(fc.array(awkwardText(['A=', '${A:-', '\nB='])), (parts) => {
    try {
      expect(Object.values(read(`A=${parts.join('')}`)).join()).not.toContain('\0');
    } catch (error) {
      expect(error).toBeInstanceOf(FileError);
    }
  });
});

test('settings have defaults, and a bad one is named with its line', () => {
  expect(readSettings({ PAAS_BUILD_TIMEOUT: '2m' })).toMatchObject({
    PAAS_BUILD_TIMEOUT: 120,
    PAAS_DRAIN_TIMEOUT: 30,
    PAAS_HEALTH_TIMEOUT: 60,
  });
  const entries = parseEnvFile('ENV', '\nPAAS_APP_DIR=../other');
  expect(() => readSettings({ PAAS_APP_DIR: '../other' }, entries)).toThrow(
    'ENV, line 2: PAAS_APP_DIR must be a path inside',
  );
});

test.for(['cafe\u0301', 'फ़ाइलें', 'รูปที่'])('a path may be named %s, with combining marks', (name) => {
  const settings = readSettings({
    PAAS_PERSIST: `public/${name}`,
    PAAS_SERVE_DOTFILES: `.${name}`,
    NGINX_STATIC_PATHS: `/${name}:public/${name}`,
  });
  expect(settings).toMatchObject({
    PAAS_PERSIST: [`public/${name}`],
    PAAS_SERVE_DOTFILES: [`.${name}`],
    NGINX_STATIC_PATHS: [{ url: `/${name}` }],
  });
});

test('import undoes export, in both forms', () => {
  forAll(
    fc.dictionary(variableName, awkwardText(['\r', '\uFEFF', '\u2028', '\u00a0', '<<<<<<< '])),
    (config) => {
      for (const text of [exportConfig(config), JSON.stringify(config)]) {
        expect(importConfig('stdin', Buffer.from(text), () => {})).toEqual(config);
      }
    },
  );
});

test.each([
  ['{"A": null}', 'the value of A'],
  ['{"A": 1.10}', 'the value of A'],
  ['{"a b": "c"}', 'cannot be a variable'],
  ['{\n"A": "b",\n}', 'line 3'],
  ['["A"]', 'array'],
])('import refuses %j', (text, message) => {
  expect(() => importConfig('stdin', Buffer.from(text), () => {})).toThrow(message);
});

test('names that look like settings get advice, and others none', () => {
  expect(adviceOn('NGINX_SERVERNAME')).toContain('Did you mean NGINX_SERVER_NAME?');
  expect(adviceOn('UWSGI_ASYNCIO')).toContain('uvicorn');
  expect(adviceOn('UWSGI_HARAKIRI')).toContain('gunicorn.conf.py');
  expect(['NGINX_SERVER_NAME', 'DATABASE_URL', 'SORT', 'NODE_ENV', 'APP_VERSION'].map(adviceOn)).toEqual(
    Array(5).fill(undefined),
  );
});

test('backticks quote in an import, and stay in ENV with a warning', () => {
  const text = 'A=`two $words` # note\nB=`one\ntwo`\nC=`a` b\nD=`open\n';
  expect(importConfig('stdin', Buffer.from(text), () => {})).toEqual({
    A: 'two $words',
    B: 'one\ntwo',
    C: '`a` b',
    D: '`open',
  });
  const warnings = [];
  const entries = parseEnvFile('ENV', 'X=1\nA=`two words`\nC=a `b`\n', (warning) => warnings.push(warning));
  expect(entries.map((entry) => entry.text)).toEqual(['1', '`two words`', 'a `b`']);
  expect(warnings).toEqual([expect.stringMatching(/^ENV, line 2: backticks are not quotes/)]);
});

// At this size a quadratic scan runs for many minutes, so the suite's own time-out is the check.
test('a megabyte of one character is judged in one pass', () => {
  const long = (character) => character.repeat(1_000_000);
  for (const start of ['', 'export', 'A']) expect(() => read(`${start}${long(' ')}x`)).toThrow('no =');
  expect(read(`${long('\r')}A=1`)).toEqual({ A: '1' });
  expect(() => readSettings({ PAAS_MEMORY_MAX: `a${long(' ')}b` })).toThrow('must be');
  for (const name of ['NGINX_CACHE_PREFIXES', 'NGINX_STATIC_PATHS', 'NGINX_SERVER_NAME'])
    expect(() => readSettings({ [name]: `a${long('/')}b:c` })).toThrow('must be');
});

test('a network is an address with a size that fits it, or is refused', () => {
  expect(['10.0.0.0/08', '[2001:DB8::1]', 'localhost'].map(network)).toEqual([
    '10.0.0.0/8',
    '2001:db8::1/128',
    '127.0.0.1/32',
  ]);
  expect(['10.200.3.5/9', '2001:db8:ffff::5/33', '1.2.3.4/0'].map(network)).toEqual([
    '10.128.0.0/9',
    '2001:db8:8000::/33',
    '0.0.0.0/0',
  ]);
  const address = fc.oneof(fc.ipV4(), fc.ipV6(), awkwardText(['%lo', '/']));
  forAll(fc.tuple(address, fc.nat(200)), ([written, bits]) => {
    let parsed;
    try {
      parsed = network(`${written}/${bits}`);
    } catch (error) {
      expect(error).toBeInstanceOf(Expected);
      return void expect(bits).toBeGreaterThan({ 0: -1, 4: 32, 6: 128 }[isIP(written)]);
    }
    expect(parsed).toMatch(/^[\da-f:.]+\/\d+$/);
  });
});
