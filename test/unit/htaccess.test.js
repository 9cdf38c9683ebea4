import fc from 'fast-check';
import { expect, test } from 'vitest';
import { printDirectives } from '../../src/nginx/directives.ts';
import { parseNginx } from '../../src/nginx/include/parse.ts';
import { denials, parseHtaccess } from '../../src/runtimes/php/htaccess.ts';
import { awkwardText, forAll } from '../support/properties.js';

// test/runtimes/php.test.js compares what is obeyed with Apache.
test.each([
  ['Options -Indexes\nRequire all denied\n', [], []],
  [
    'RewriteEngine On\nRewriteRule ^a$ b [L]\nRewriteRule ^c - [NC,F]\n',
    ['RewriteEngine', 'RewriteRule'],
    [3],
  ],
  ['Order deny,allow\nDeny from all\nAllow from 10.0.0.1\n', [], [1]],
  ['AuthType Basic\nRequire valid-user\n', ['AuthType'], [1, 2]],
  ['<Limit POST>\n  Deny from all\n</Limit>\n', ['Deny'], [2]],
  ['<IfModule !mod_authz_core.c>\n  Deny from 1.2.3.4\n</IfModule>\n', [], []],
])('%j has %j without an effect, and keeps nobody out by lines %j', (text, unread, unheeded) => {
  expect(parseHtaccess(text, '/')).toMatchObject({ unread, unheeded });
});

test("a file's patterns and its folder stay text in nginx's config", () =>
  forAll(awkwardText(), awkwardText(), (name, folder) => {
    const directives = denials([{ folder: `/${folder}/`, name: `a${name}`, of: 'require', denies: true }]);
    const shape = (list) => list.map((one) => [one.name, one.args.length, shape(one.block ?? [])]);
    expect(shape(parseNginx('a', printDirectives(directives)))).toEqual(shape(directives));
  }));

test('any lines give rules only for their own folder', () => {
  const line = fc.constantFrom(
    '<Files "*.php">',
    '<FilesMatch a>',
    '<IfModule a>',
    '</Files>',
    'Deny from all',
    'Require all granted',
    '\\',
    '"',
    '<',
    '',
  );
  forAll(fc.array(fc.oneof(line, awkwardText())), (lines) => {
    expect(parseHtaccess(lines.join('\n'), '/a/').rules.filter(({ folder }) => folder !== '/a/')).toEqual([]);
  });
});
