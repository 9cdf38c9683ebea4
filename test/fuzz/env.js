import fc from 'fast-check';
import { readAppFiles } from '../../src/deploy/build/source/app-files.ts';
import { resolveEnvironment } from '../../src/env/expand.ts';
import { SETTINGS } from '../../src/env/settings-table.ts';
import { readSettings } from '../../src/env/settings.ts';
import { treeOf } from '../support/trees.js';

export const samples = [
  `# why
export A=1 # why
B="a\\n$A \${C:-\${A:+x}}
two"
C='$A'
D=\`a\`
E=$LARGE
`,
  `NGINX_SERVER_NAME=a.example.com,b.example.com/v1
NGINX_STATIC_PATHS=/:public,/docs:$DATA_ROOT/site
PAAS_PERSIST=storage,./public/uploads/
PAAS_BACKUP_SCHEDULE=*/5 1-3 * * mon
PAAS_STOP_TIMEOUT=5s
`,
  'PAAS_BACKUP_SCHEDULE=constructor',
];

export const words = [
  ...[
    '$',
    '$A',
    '${A}',
    '${A:-',
    '${A+',
    '}',
    '{',
    '$LARGE',
    '\\',
    '"',
    "'",
    '`',
    '=',
    ' #',
    ' ',
    '\n',
    '\r',
  ],
  ...['/', './', 'a/../', ',', ':', '.', '-', '1', '__proto__'],
];

export const generated = fc
  .tuple(fc.constantFrom(...Object.keys(SETTINGS)), fc.string({ unit: fc.constantFrom(...words, 'a') }))
  .map(([name, value]) => `${name}=${value}`);

const BASE = { DATA_ROOT: '/data', LARGE: 'a'.repeat(90_000) };

export const readFiles = (files) =>
  readAppFiles(
    treeOf(files),
    (entries) =>
      readSettings(
        resolveEnvironment(entries, {}, BASE, () => {}),
        entries,
      ),
    () => {},
  );

export const parse = (bytes) => readFiles({ ENV: bytes });
