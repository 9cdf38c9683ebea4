import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { awkwardText, SEED } from '../support/properties.js';
import { must, run, scratch, succeeded } from '../support/shell.js';
import { expectFailure, useServer } from '../support/suite.js';

const server = useServer();
const SHELLS = { bash: 'bash --norc -i', zsh: 'zsh -f -i' };
const BIN = process.env.PAAS_TEST_BIN;
let checkout;

beforeAll(async () => {
  const repo = await server.repo('shop', { 'admin.pub': '', 'site/index.html': '' });
  await succeeded(repo.git(['remote', 'add', 'staging', 'paas@127.0.0.1:staging']));
  checkout = repo.folder;
  await server.paas('config:set bakery A=1');
});

/** Types each line into a real shell on a terminal, and returns what each had become. */
async function typeInto(
  shell,
  lines,
  { cwd = checkout, setUp = `eval "$(paas completion ${shell})"`, env } = {},
) {
  const result = join(scratch('completion'), 'result');
  // Ctrl-A goes to the start of the line, where an echo turns the command into its own record.
  const typed = lines.map((line) => `${line}\x01echo >>${result} `);
  const input = [
    shell === 'zsh' ? 'bindkey -e; unsetopt auto_remove_slash' : '',
    setUp,
    ...typed,
    'exit',
    '',
  ];
  await run(['script', '-qec', SHELLS[shell], '/dev/null'], {
    cwd,
    env: { PATH: `${dirname(BIN)}:${process.env.PATH}`, HOME: dirname(result), TERM: 'xterm', ...env },
    input: input.join('\r'),
  });
  return (await must(['cat', result])).trimEnd().split('\n');
}

describe.each(Object.keys(SHELLS))('%s', (shell) => {
  test('Tab completes commands, options, remotes and choices, and else files', async () => {
    const cases = {
      'paas rollb\t': 'paas rollback',
      'paas config:se\t': 'paas config:set',
      'paas ps:\t': 'paas ps:scale',
      'paas help backups:c\t': 'paas help backups:create',
      'paas logs --no\t': 'paas logs --no-follow',
      'paas logs -n 5 --si\t': 'paas logs -n 5 --since',
      "paas config:set A='b c' --no-r\t": 'paas config:set A=b c --no-restart',
      'paas -r st\t': 'paas -r staging',
      'paas -r staging releases:l\t': 'paas -r staging releases:log',
      'paas ps --remote st\t': 'paas ps --remote staging',
      'paas addons:create p\t': 'paas addons:create postgres',
      'paas completion z\t': 'paas completion zsh',
      'paas setup --key adm\t': 'paas setup --key admin.pub',
      'paas check si\t': 'paas check site/',
      'paas tid\t': 'paas tid',
      'paas run ls --rem\t': 'paas run ls --rem',
    };
    expect(await typeInto(shell, Object.keys(cases))).toEqual(Object.values(cases));
  });

  test('on the server itself, Tab completes the names of apps', async () => {
    const lines = ['paas ps ba\t', 'paas addons:create bakery r\t', 'paas addons:create r\t'];
    expect(await typeInto(shell, lines, { cwd: scratch('empty'), env: { PAAS_ROOT: server.root } })).toEqual([
      'paas ps bakery',
      'paas addons:create bakery redis',
      'paas addons:create r',
    ]);
  });
});

test("the script for zsh also works as a file on zsh's fpath", async () => {
  const folder = scratch('fpath');
  writeFileSync(join(folder, '_paas'), await must([BIN, 'completion', 'zsh']));
  const setUp = `fpath=(${folder} $fpath); autoload -U compinit; compinit -u`;
  expect(await typeInto('zsh', ['paas config:se\t', 'paas rollb\t'], { setUp })).toEqual([
    'paas config:set',
    'paas rollback',
  ]);
});

test('another shell is refused', () => expectFailure(run([BIN, 'completion', 'fish']), 'one of bash, zsh'));

test('whatever is typed, the choices continue it, and no stack trace is shown', async () => {
  const word = fc.oneof(awkwardText(), fc.constantFrom('-r', '--root', '-', 'help', 'run', 'ps', 'c', ''));
  for (const words of fc.sample(fc.array(word, { minLength: 1, maxLength: 4 }), {
    seed: SEED,
    numRuns: 30,
  })) {
    const input = `paas ${words.join(' ')}`;
    const { stdout, stderr } = await run([BIN, 'completion:next'], { cwd: checkout, input });
    expect(stderr).toMatch(/^$|^error: the command /);
    const begun = /\S*$/.exec(input)[0];
    expect(stdout.split('\n').filter((line) => line && !line.startsWith(begun))).toEqual([]);
  }
});
