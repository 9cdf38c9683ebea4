import { readIncludes } from '../../src/deploy/build/source/nginx-inputs.ts';
import { printDirectives } from '../../src/nginx/directives.ts';
import { resolveIncludes } from '../../src/nginx/include/resolve.ts';
import { appPaths, hostPaths } from '../../src/state/paths.ts';
import { treeOf } from '../support/trees.js';

export const samples = [
  `root public; # why
add_header X-Name "a \\" $NAME \${uri}" always;
location /files/ { alias $DATA_ROOT/files; location ~* \\.(?<kind>png)$ { expires 1d; } }
location ^~ /uploads/ { try_files $uri =404; index a.html; types { text/plain md; } }
location /api/ { proxy_pass http://$APP/v1/; if ($arg_a = 'b') { set $c $uri$NAME; break; } }
location /old { include uwsgi_params; uwsgi_pass $APP; rewrite ^/(.*)$ /$1 last; }
`,
];

export const words = [
  ...[
    '$',
    '${',
    '$LARGE',
    '$NAME',
    '"',
    "'",
    '\\',
    '#',
    ';',
    '{',
    '}',
    ' ',
    '\n',
    '(?<',
    '../',
    '/',
    'a/',
    '.',
  ],
  ...['root a;', 'location /a {}', 'location /a {', 'if (a) {', 'proxy_pass http://$APP/;'],
];

const app = { name: 'a', paths: appPaths(hostPaths('/root', '/run'), 'a') };
const variables = { NAME: 'a$b', LARGE: 'a'.repeat(4000), DATA_ROOT: app.paths.data };

export async function parse(bytes) {
  const tree = treeOf({ 'nginx.conf': bytes });
  const includes = await readIncludes(tree, { NGINX_INCLUDE_FILE: 'nginx.conf' }, variables, () => {});
  const routing = { id: 'a', appDir: '', includes, persisted: ['public/uploads'], dotNames: [] };
  printDirectives(resolveIncludes({ app, routing }, false).server);
}
