import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { LAYERS } from '../../scripts/lint/layers.js';
import { verbOf } from '../../src/commands/kit/command.ts';
import { COMMANDS } from '../../src/commands/table.ts';
import { REPLACED } from '../../src/env/advice.ts';
import { SETTINGS } from '../../src/env/settings-table.ts';
import { ALLOWED_DIRECTIVES } from '../../src/nginx/include/rules.ts';
import { PROJECT } from '../support/shell.js';

const read = (file) => readFileSync(join(PROJECT, file), 'utf8');
const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(PROJECT, 'docs')).map((name) => `docs/${name}`),
];

const INTRODUCTION = `# Settings

<!-- Made from src/env/settings-table.ts by: npx vitest run --project unit --update -->

Put a setting in [ENV](procfile.md#env), or set it with \`config:set\`, which overrides ENV. An empty value means the
default. Times are seconds, or end in \`s\`, \`m\`, \`h\`, \`d\` or \`w\`. Sizes end in \`k\`, \`m\` or \`g\`. Build
settings take effect at the next push or \`deploy\`.
`;

test('docs/settings.md is what the table of settings says', async () => {
  const groups = new Set(Object.values(SETTINGS).map(({ group }) => group));
  const sections = [...groups].map((group) => {
    const settings = Object.entries(SETTINGS).filter(([, setting]) => setting.group === group);
    const rows = settings.map(
      ([name, setting]) =>
        `| \`${name}\` | ${setting.default ? `\`${setting.default}\`` : ''} | ${setting.about} |\n`,
    );
    return `## ${group}\n\n| Setting | Default | Meaning |\n| --- | --- | --- |\n${rows.join('')}`;
  });
  const replaced = Object.entries(REPLACED).map(([name, advice]) => `| \`${name}\` | ${advice} |\n`);
  const page = [
    INTRODUCTION,
    ...sections,
    `## piku settings without an effect\n\n| Setting | Instead |\n| --- | --- |\n${replaced.join('')}`,
  ];
  await expect(page.join('\n')).toMatchFileSnapshot('../../docs/settings.md');
});

test('docs/commands.md names every command and option', () => {
  const lines = read('docs/commands.md').split('\n');
  for (const command of COMMANDS.filter(({ summary }) => summary)) {
    const row = lines.find((line) => new RegExp(`^\\| \`${verbOf(command)}[ \`]`).test(line));
    expect(row, verbOf(command)).toBeDefined();
    for (const [flags] of command.options ?? []) expect(row).toContain(flags.split(/[, ]/)[0]);
  }
});

test('docs/routing.md names every nginx directive that an app may use', () => {
  const section = read('docs/routing.md').split('### Allowed directives')[1].split('###')[0];
  expect(ALLOWED_DIRECTIVES.filter((name) => !section.includes(`\`${name}\``))).toEqual([]);
});

test('each message that docs/symptoms.md quotes is one that paas prints', () => {
  const files = readdirSync(join(PROJECT, 'src'), { recursive: true }).filter((name) => name.endsWith('.ts'));
  const source = files.map((name) => read(`src/${name}`)).join('\n');
  const quoted = read('docs/symptoms.md')
    .match(/^### .*/gm)
    .flatMap((heading) => Array.from(heading.matchAll(/`(.+?)`/g), ([, message]) => message));
  expect(quoted.length).toBeGreaterThan(10);
  expect(quoted.filter((message) => !source.includes(message))).toEqual([]);
});

test("docs/architecture.md has the linter's layers, in its order", () => {
  const listed = read('docs/architecture.md')
    .split('## Source')[1]
    .split('## Tests')[0]
    .match(/(?<=^\| `)[\w./-]+/gm);
  expect(listed.reverse()).toEqual(LAYERS.filter((layer) => layer !== 'lib/errors.ts'));
});

test.each(PAGES)('the links in %s lead somewhere, and the files of ours that it names exist', (page) => {
  const anchorsOf = (file) =>
    read(file)
      .match(/(?<=^#+ ).*/gm)
      .map((title) =>
        title
          .toLowerCase()
          .replace(/\(.*\)|[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].filter(
    ([, path, anchor]) => {
      const file = path ? join(dirname(page), path) : page;
      return !existsSync(join(PROJECT, file)) || (anchor && !anchorsOf(file).includes(anchor));
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
  const named = read(page).match(/(?<=`)(src|test|scripts)\/[\w./-]+(?=`)/g) ?? [];
  expect(named.filter((path) => !existsSync(join(PROJECT, path)))).toEqual([]);
});
