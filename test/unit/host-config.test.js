import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { foreignSites, inside, readHostConfig, sharedSettings } from '../../src/nginx/host/config.ts';
import { isCatchAll, overlaps } from '../../src/nginx/host/sites.ts';
import { awkwardText, forAll } from '../support/properties.js';
import { scratch } from '../support/shell.js';

const folder = scratch('nginx');
afterAll(() => rmSync(folder, { recursive: true }));

function read(files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return readHostConfig(join(folder, 'nginx.conf'), join(folder, 'ours'));
}

test("the server's config is read through its includes, and without ours", () => {
  const config = read({
    'nginx.conf': `http { include sites/*/[!z]*.conf; include nginx.conf; include absent; include ${folder}/ours/*; }`,
    'sites/b/b.conf': "server {\r\n  content_by_lua_block { -- it's {\n }\n }\n server_name b; }",
    'sites/a/a.conf': '# large_client_header_buffers 4 8k;\nserver_names_hash_bucket_size "128";',
    'sites/a/.hidden.conf': 'server { server_name hidden; }',
    'sites/a/z.conf': 'server { server_name z; }',
    'ours/paas.conf': 'large_client_header_buffers 4 16k;',
  });
  expect(inside(inside(config, 'http'), 'server').filter(({ name }) => name === 'server_name')).toMatchObject(
    [{ args: ['b'], source: { file: join(folder, 'sites/b/b.conf'), line: 5 } }],
  );
  expect(sharedSettings(config)).toEqual({ nameBucketSize: 128, setsHeaderBuffers: false });
});

test('no text in one file hides the others', () => {
  forAll(fc.array(awkwardText(['include ', 'x_by_lua_block {', '*'])), (parts) => {
    const config = read({ 'nginx.conf': 'include odd; user www;', odd: parts.join('') });
    expect(config.at(-1)).toMatchObject({ name: 'user', args: ['www'] });
  });
});

test.each([
  ['a.example.com', '~^(?<sub>\\w+)\\.example\\.com$', true],
  ['a-b.example.com', '~^(?P<x>a)\\-b\\.EXAMPLE', true],
  ['a.example.org', '~^(?<sub>\\w+)\\.example\\.com$', false],
  ['a.example.org', '~^(?>no)javascript', true],
  ['*.example.org', '~^www\\.', true],
  ['example.com', '*.example.com', false],
  ['*.com', '*.example.com', true],
  ['*.example.com', 'badexample.com', false],
  ['a.example.com', '_', false],
])('our %s and their %s overlap: %s', (ours, theirs, expected) => {
  expect(overlaps(ours, theirs)).toBe(expected);
});

test('every way to write listen is understood', () => {
  const listens = [
    '443 ssl',
    '*:80',
    '10.0.0.1',
    '10.0.0.1:443',
    '[::]:80',
    '[::1]',
    'localhost:80',
    '8080',
    '10.0.0.1:81',
    'unix:/run/a',
  ];
  read({ 'nginx.conf': `http { server { ${listens.map((one) => `listen ${one};`).join('')} } }` });
  const nginx = { configFile: join(folder, 'nginx.conf'), httpPort: 80, httpsPort: 443 };
  const [{ listeners }] = foreignSites({ supervisor: 'systemd', root: '/none', nginx });
  expect(listeners.map(({ address, port }) => `${address} ${port}`)).toEqual([
    ' 443',
    '* 80',
    '10.0.0.1 80',
    '10.0.0.1 443',
    '[::] 80',
    '[::1] 80',
    'localhost 80',
  ]);
});

test('only a pattern that is known to take any name is a default site', () => {
  expect(['~.', '~^(.*)$', '~^(?>no)javascript', '~^www\\.', '_'].filter(isCatchAll)).toEqual([
    '~.',
    '~^(.*)$',
  ]);
});
