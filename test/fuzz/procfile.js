import { readFiles } from './env.js';

export const samples = [
  `web: vendor/bin/heroku-php-nginx -C a.conf public/ # why
worker: echo "a" $'b' 'c'
release: ./migrate
cron: */5 1-3 * * mon ./tick
static: /:public,/docs:site
`,
  `---
nightly:
  command: 'it''s "a"'' b'
  cron: "0 12 * * ? *"
  ports:
    - 80
wsgi: app:app
`,
];

export const words = [
  ':',
  ' ',
  '\t',
  '\n',
  '\n  ',
  '#',
  '"',
  "'",
  "$'",
  '\\',
  ' -a b',
  '/',
  ',',
  '*',
  '1',
  '-',
  '@',
];

export const parse = (bytes) => readFiles({ Procfile: bytes });
