import fc from 'fast-check';
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { mounts } from '../../src/env/values.ts';
import { FileError } from '../../src/lib/errors.ts';
import { DOLLAR, printDirectives } from '../../src/nginx/directives.ts';
import { expandInclude } from '../../src/nginx/include/expand.ts';
import { parseNginx } from '../../src/nginx/include/parse.ts';
import { assertSafe } from '../../src/nginx/include/rules.ts';
import { listeners } from '../../src/nginx/render/listen.ts';
import { directoryFor } from '../../src/host/tls/orders.ts';
import { Includes } from '../../src/state/includes.ts';
import { awkwardText, forAll } from '../support/properties.js';

const parse = (text) => parseNginx('site.conf', text);

test('nginx syntax is read with its lines', () => {
  expect(parse('# note\nif ($a ~ "x;{y") {\n  return 301 ${b}/c#d;\n}')).toEqual([
    {
      name: 'if',
      args: ['$a', '~', 'x;{y'],
      source: { file: 'site.conf', line: 2 },
      block: [{ name: 'return', args: ['301', '${b}/c#d'], source: { file: 'site.conf', line: 3 } }],
    },
  ]);
});

test.each([
  ['gzip on', 'line 1: gzip does not end in ;'],
  ['\nlocation /a {\n', 'line 2: the { of location'],
  ['}\nserver {', 'closes nothing'],
  ['return 200 "open;', 'a quote is not closed'],
])('%j is refused', (text, message) => {
  expect(() => parse(text)).toThrow(message);
});

test('any value stays one word of one directive', () => {
  forAll(awkwardText(['\r', '; include /etc/shadow;']), (value) => {
    const printed = printDirectives(expandInclude(parse('add_header X $VALUE;'), { VALUE: value }));
    const [{ name, args }, ...more] = parse(printed);
    expect([name, args.length, more]).toEqual(['add_header', 2, []]);
    expect(args[1].replaceAll(DOLLAR, '')).not.toMatch(/[$\r\n]/);
    if (!/\p{Cc}/u.test(value)) expect(args[1].split(DOLLAR).join('$')).toBe(value);
  });
});

test.each([
  ['location ~ $V {}', ['~', 'a$']],
  ['rewrite $V /$1$V;', ['a$', `/$1a${DOLLAR}`]],
  ['if ($uri ~* $V) {}', ['$uri', '~*', 'a$']],
  ['if ($uri = $V) {}', ['$uri', '=', `a${DOLLAR}`]],
  ['return 302 $uri$V$args;', ['302', `\${uri}a${DOLLAR}$args`]],
])("in %s, a value's $ is escaped only where nginx has variables", (text, args) => {
  expect(expandInclude(parse(text), { V: 'a$' })[0].args).toEqual(args);
});

test('any text gives directives or an error with a line', () => {
  forAll(fc.array(awkwardText(['if ', 'location ', 'set '])), (parts) => {
    try {
      assertSafe(parse(parts.join('')));
    } catch (error) {
      expect(error).toBeInstanceOf(FileError);
    }
  });
});

test.each([
  'include /etc/shadow;',
  '"include" /etc/shadow;',
  'types { include /etc/shadow; }',
  'access_log /etc/cron.d/x;',
  'error_log /etc/passwd;',
  'ssl_certificate /etc/shadow;',
  'listen 22;',
  'server_name other.example.com;',
  'auth_basic_user_file /etc/shadow;',
  'disable_symlinks off;',
  'location /a { proxy_pass http://127.0.0.1:5432; }',
  'location /a { proxy_pass http://$paas_slot.example.com; }',
  'location /a { set $paas_slot other; proxy_pass http://$APP; }',
  'location ~ (?<paas_slot>.+) { proxy_pass http://$APP; }',
  'location /a { proxy_pass http://$APP; proxy_store /etc/x; }',
  'location /a { try_files /$arg_file =404; }',
  'location /a { try_files /../../x =404; }',
  'location /a { try_files /ENV =404; }',
  'location /a { rewrite ^ /../x break; }',
  'location /a { proxy_pass http://$APP; location /a/b { break; } }',
  'location ~ /(.*) { alias public/$1; }',
  'index ../x;',
  'location /a { autoindex on; }',
  'location /a { limit_except POST { allow all; } }',
  'if (-f /etc/shadow) { return 200; }',
  'constructor x;',
])('%s is not safe', (text) => {
  expect(() => assertSafe(expandInclude(parse(text), {}))).toThrow(/^site\.conf, line 1: /);
});

test('names are lower-cased, made ASCII, and split from their paths', () => {
  expect(mounts('Example.COM., bücher.de/V1/  .a.io')).toEqual([
    { host: 'example.com', path: '' },
    { host: 'xn--bcher-kva.de', path: '/V1' },
    { host: 'a.io', path: '' },
    { host: '*.a.io', path: '' },
  ]);
  for (const bad of ['a;b', 'a.com:80', 'http://a.com', 'a.*.com', '~.*', 'a.com/..', 'a.com/$x', '*'])
    expect(() => mounts(bad)).toThrow();
});

test.each([
  ['1.22.1', 'ssl http2;', 'http2 on'],
  ['1.25.0', 'ssl http2;', 'http2 on'],
  ['1.25.1', 'http2 on;', 'ssl http2'],
  ['1.100.0', 'http2 on;', 'ssl http2'],
])('nginx %s gets HTTP/2 its own way', (version, present, absent) => {
  const text = printDirectives(
    listeners({ nginx: { version, httpPort: 80, httpsPort: 443 } }, 'a.io', 'a.pem', []),
  );
  expect(text).toContain(present);
  expect(text).not.toContain(absent);
});

test("Let's Encrypt is asked only for public names", () => {
  const asked = (name) => Boolean(directoryFor({ acme: { email: 'a@b.io' } }, name));
  expect(['shop.io', 'a.test', 'a.localhost', 'box', '10.0.0.1', '*.shop.io'].filter(asked)).toEqual([
    'shop.io',
  ]);
});

test('an include is the same JSON once it has been stored, so that its routing keeps its id', () => {
  const server = expandInclude(parseNginx('own.conf', 'location /a { if ($arg_b) { return 204; } }'), {});
  expect(JSON.stringify(v.parse(Includes, { server, location: [] }).server)).toBe(JSON.stringify(server));
});
