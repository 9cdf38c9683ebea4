import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { verbOf } from '../../src/commands/command.ts';
import { COMMANDS } from '../../src/commands/table.ts';
import { REPLACED } from '../../src/env/advice.ts';
import { SETTINGS } from '../../src/env/settings-table.ts';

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
  const lines = readFileSync(new URL('../../docs/commands.md', import.meta.url), 'utf8').split('\n');
  for (const command of COMMANDS.filter(({ summary }) => summary)) {
    const row = lines.find((line) => new RegExp(`^\\| \`${verbOf(command)}[ \`]`).test(line));
    expect(row, verbOf(command)).toBeDefined();
    for (const [flags] of command.options ?? []) expect(row).toContain(flags.split(/[, ]/)[0]);
  }
});
