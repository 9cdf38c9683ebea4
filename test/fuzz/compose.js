import { completeService, processTypes } from '../../src/extras/containers/compose/complete.ts';
import { readProject } from '../../src/extras/containers/compose/project.ts';
import { readDockerfile } from '../../src/extras/containers/dockerfile/recipe.ts';
import { treeOf } from '../support/trees.js';

/** An input is compose.yaml, and then other files, each after a line `==> PATH`. */
export const samples = [
  `x-common: &common
  restart: always
  environment:
    LEVEL: \${LEVEL:-info}
services:
  web:
    <<: *common
    build: { context: ., dockerfile: Dockerfile, args: [A=1], secrets: [key] }
    command: serve --name "\${NAME:?set it}" $LARGE
    env_file:
      - .env
    ports:
      - "127.0.0.1:80:8080/tcp"
    volumes:
      - ./public:/public:ro
      - data:/data
      - /scratch
    depends_on:
      db: { condition: service_healthy }
    links:
      - db:store
    extra_hosts:
      - "api:10.0.0.1"
  db:
    image: postgres:16
    working_dir: /srv/../app
    healthcheck: { test: [CMD, "true"], interval: 1m30s }
    shm_size: 64m
volumes:
  data:
secrets:
  key: { environment: NAME }
==> .env
NAME=shop
QUOTED="a\\n$NAME" # why
RAW: 'x'
COMPOSE_PROFILES=a, b
`,
  `include:
  - other.yaml
  - { path: [sub/more.yaml], env_file: [sub/.env] }
services:
  one: { extends: { file: base.yaml, service: base }, profiles: [] }
  two: { extends: one, command: !override [a, b], user: !reset null }
---
services:
  two:
    configs: [{ source: text, target: /a }]
configs:
  text:
    content: |
      a $$b
==> base.yaml
services:
  base: { image: a, user: "1:1", environment: [A=1, OWN] }
==> other.yaml
services:
  other: { image: b, tmpfs: /tmp }
==> sub/more.yaml
services:
  more: { build: { dockerfile_inline: "FROM a" } }
`,
];

export const words = [
  ...[
    '&a ',
    '*a',
    '*common',
    '<<: ',
    '- ',
    '? ',
    ': ',
    '[',
    ']',
    '{',
    '}',
    ',',
    '"',
    "'",
    '|',
    '>',
    '#',
    '\\',
  ],
  ...['\n', '\n  ', '\n---\n', '!reset ', '!!binary ', '!!set ', '!!omap ', '%YAML 1.1\n', ' ', '\t', '1'],
  ...['$', '${', '${A:-', '${A:-{}', '$LARGE', '${A:?', '../', 'a/', 'extends: ', 'include: ', '__proto__'],
];

const IMAGE = { id: 'a', volumes: [], exposed: [] };

export async function parse(bytes) {
  const [first, ...others] = bytes.toString('latin1').split(/\n==> ([\w./-]{1,40})(?=\n)/);
  const files = { 'compose.yaml': first, Dockerfile: 'FROM a', 'public/a': '' };
  for (let at = 0; at < others.length; at += 2) files[others[at]] = others[at + 1];
  const top = treeOf(files);
  const project = await readProject({
    ...{ top, files: ['compose.yaml'], folders: [], followsDocker: true, warn() {}, note() {} },
    ...{ provided: { DATA_ROOT: '/data' }, own: { OWN: 'a', LARGE: 'a'.repeat(90_000) } },
  });
  for (const { recipe } of project.services)
    if (recipe && !recipe.url) await readDockerfile(top, recipe, () => {});
  const services = project.services.map((one) => completeService(project, one, () => IMAGE));
  JSON.stringify([services, processTypes(project)]);
}
