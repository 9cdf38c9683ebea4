import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, test } from 'vitest';
import { npmTarball } from '../support/packages.js';
import { useServer } from '../support/suite.js';
import { TOOLCHAIN_PACKAGES } from '../support/toolchains.js';
import { expectCacheToEqualFresh, REGISTRY_FILES, startRegistry } from './support.js';

const server = useServer({ packages: TOOLCHAIN_PACKAGES });
const json = JSON.stringify;
const exporting = (value) => `module.exports = ${json(value)}`;
const shows = (...modules) => `node -p '[${modules.map((name) => `require(${json(name)})`)}]'`;
const addon = (answer) =>
  `#include <node_api.h>\nNAPI_MODULE_INIT() { napi_value value; napi_create_int32(env, ${answer}, &value); return value; }\n`;

beforeAll(async () => {
  await startRegistry(server);
  cpSync(join(process.execPath, '../../include/node'), join(server.machine.disk, 'usr/include/node'), {
    recursive: true,
  });
});

const plain = (manager) => ({
  packageManager: manager,
  dependencies: { word: '1', lib: 'file:lib', packed: 'file:packed.tgz' },
});
const MANAGERS = {
  npm: undefined,
  pnpm: 'pnpm@10.34.10',
  yarn: 'yarn@1.22.22',
  berry: 'yarn@4.18.1',
  bun: 'bun@1.5.0',
};

const FIXTURES = {
  nested: {
    files: {
      'package.json': json({
        dependencies: { word: '1' },
        scripts: { postinstall: 'cd client && npm install', build: 'cd client && npm run build' },
      }),
      'client/package.json': json({
        devDependencies: { tool: '1' },
        scripts: { build: 'tool && cp source.js index.js' },
      }),
      'client/source.js': exporting(1),
    },
    changes: [{ 'client/source.js': exporting(2) }],
    shows: shows('./client'),
  },
  'nested-build': {
    files: {
      'package.json': json({
        dependencies: { word: '1' },
        scripts: { build: 'cd client && npm install && npm run build' },
      }),
      'client/package.json': json({
        devDependencies: { tool: '1' },
        scripts: { build: 'tool && touch index.js' },
      }),
    },
    changes: [],
    shows: shows('./client'),
    reuses: true,
  },
  gyp: {
    files: {
      ENV: `${REGISTRY_FILES.ENV}npm_config_nodedir=/usr\n`,
      'package.json': json({ dependencies: { word: '1' } }),
      'binding.gyp': json({ targets: [{ target_name: 'answer', sources: ['answer.c'] }] }),
      'answer.c': addon(1),
    },
    changes: [{ 'answer.c': addon(2) }],
    shows: shows('./build/Release/answer.node'),
  },
  workspace: {
    files: {
      'package.json': json({ workspaces: ['packages/*'] }),
      'packages/a/package.json': json({ name: 'a', dependencies: { word: '1' } }),
      'packages/a/index.js': exporting(1),
    },
    changes: [
      { 'packages/b/package.json': json({ name: 'b', bin: 'cli.js' }) },
      { 'packages/b/cli.js': '' },
      { 'packages/a/package.json': json({ name: 'a', scripts: { prepare: 'cp index.js copy.js' } }) },
      { 'packages/a/index.js': exporting(2) },
    ],
    shows: shows('a'),
  },
  preflight: {
    files: {
      Procfile: 'static: public\npreflight: sed -i s/WANTED/$(cat wanted)/ package.json\n',
      'package.json': json({ dependencies: { word: 'WANTED' } }),
      wanted: '1',
    },
    changes: [{ wanted: '2' }],
    shows: shows('word'),
  },
  config: {
    files: {
      'package.json': json({ dependencies: { word: '1' }, optionalDependencies: { tool: '1' } }),
      '.npmrc': 'bin-links=${LINKS}\n',
      ENV: `${REGISTRY_FILES.ENV}LINKS=true\n`,
    },
    changes: ['LINKS=false', 'npm_config_omit=optional', 'NODE_VERSION=22'],
    shows: shows('word'),
    reuses: true,
  },
};

for (const [name, manager] of Object.entries(MANAGERS)) {
  FIXTURES[`${name}-plain`] = {
    files: {
      'package.json': json(plain(manager)),
      'lib/package.json': json({ name: 'lib', version: '1.0.0' }),
      'lib/index.js': exporting(1),
      'packed.tgz': await npmTarball('packed', exporting(1)),
    },
    changes: [{ 'lib/index.js': exporting(2) }, { 'packed.tgz': await npmTarball('packed', exporting(2)) }],
    shows: shows('word', 'lib', 'packed'),
    reuses: true,
  };
  FIXTURES[`${name}-scripted`] = {
    files: {
      'package.json': json({
        packageManager: manager,
        dependencies: { scripted: '1' },
        trustedDependencies: ['scripted'],
        pnpm: { onlyBuiltDependencies: ['scripted'] },
      }),
      'schema.js': exporting(1),
    },
    changes: [{ 'schema.js': exporting(2) }],
    shows: shows('scripted'),
  };
}

test.each(Object.keys(FIXTURES))('a cached build of %s equals a fresh one', (name) =>
  expectCacheToEqualFresh(server, name, {
    ...FIXTURES[name],
    files: { ...REGISTRY_FILES, ...FIXTURES[name].files },
  }),
);
