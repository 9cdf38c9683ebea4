// Small inputs that could stand for much work. Each runs under the caps of the fuzz harness.
import { expect, test } from 'vitest';
import { message, packet, TYPE } from '../../src/extras/files/sftp/packets.ts';
import { tarOf, withRightHeaders } from '../fuzz/archive.js';
import { underCaps } from '../support/fuzz.js';

const times = (count, make) => Array.from({ length: count }, (_, n) => make(n)).join('');
const web = (keys) => `services:\n  web:\n    image: a\n    ${keys}\n`;

async function globalHeader() {
  const headerOf = async (pax) => (await tarOf([{ name: 'a', pax }])).subarray(0, -3 * 512);
  const large = await headerOf(Object.fromEntries(Array.from({ length: 50_000 }, (_, n) => [`k${n}`, ''])));
  large.write('g', 156);
  return Buffer.concat([withRightHeaders(large), ...Array(2000).fill(await headerOf({ a: '' }))]);
}

const CASES = {
  compose: [
    [
      'a command that repeats a large variable',
      () => web(`command: [${'$LARGE, '.repeat(18_000)}]`),
      /^compose.yaml, line 4: .* 32 MB of text/,
    ],
    [
      'files that each include the next twice',
      () => `${times(19, (n) => `include: [${n}.yaml, ${n}.yaml]\n==> ${n}.yaml\n`)}${web('')}`,
      /^\d+.yaml, line \d: there are more than 1,000 files/,
    ],
    ['50,000 keys', () => `${web('')}x-a:\n${times(50_000, (n) => `  k${n}: a\n`)}`, /^accepted/],
    ['20,000 aliases', () => `${web('')}x-a: &a a\nx-b:\n${'- *a\n'.repeat(20_000)}`, /^accepted/],
    [
      '1,000 services that extend a large file',
      () =>
        `services:\n${times(1000, (n) => `  s${n}: { extends: { file: base.yaml, service: b${n} } }\n`)}` +
        `==> base.yaml\nservices:\n${times(1000, (n) => `  b${n}: { image: a, environment: { A: a, B: b } }\n`)}`,
      /^accepted/,
    ],
    [
      '1,001 services',
      () => `services:\n${times(1001, (n) => `  s${n}: { image: a }\n`)}`,
      /line 1002: .* 1,000 services/,
    ],
    ['5,001 mounts', () => web(`tmpfs: [${times(5001, (n) => `/${n},`)}]`), /line 4: .* 5,000 mounts/],
    ['a megabyte of brackets', () => '['.repeat(1e6), /line 1: this has more than 100 levels/],
    ['a megabyte of commas', () => `[${'a,'.repeat(5e5)}]`, /line 1: .* 500,000 words/],
    [
      'an env file that is named again and again',
      () => `${web(`env_file: [${'a,'.repeat(50_000)}]`)}==> a\n${times(1000, (n) => `V${n}=\n`)}`,
      /500,000 variables/,
    ],
  ],
  dockerfile: [
    ['600 kB of $((', () => `FROM a\nRUN ${'$(('.repeat(200_000)}`, /^accepted/],
    [
      '60,000 heredocs',
      () => `FROM a\n${'RUN <<E\nE\n'.repeat(60_000)}`,
      /^Dockerfile, line 5000: .* 5,000 instructions/,
    ],
    [
      'a variable that doubles',
      () => `FROM a\nENV A=a\n${'ENV A=$A$A\n'.repeat(40)}`,
      /^Dockerfile, line \d+: .* 1 MB/,
    ],
    [
      'a long SHELL for many steps',
      () => `FROM a\nSHELL ["${'a'.repeat(9e5)}"]\n${'RUN <<E\nE\n'.repeat(2000)}`,
      /8 MB/,
    ],
  ],
  env: [
    [
      'references among many escapes and braces',
      () => `V="${'\\n}'.repeat(3e5)}${'$LARGE'.repeat(200)}"`,
      /100 kB/,
    ],
    ['many copies of a large variable', () => times(2000, (n) => `V${n}=$LARGE\n`), /^ENV, line 12: .* 1 MB/],
  ],
  procfile: [['options without end', () => `web: heroku-php-nginx${' -a b'.repeat(6000)} a b`, /^accepted/]],
  archive: [
    ['a path 200,000 folders deep', () => `file ${'a/'.repeat(200_000)}a`, /longer than the 4,096 bytes/],
    [
      'many paths 2,000 folders deep',
      () => times(1000, (n) => `file ${'a/'.repeat(2000)}${n}\n`),
      /^accepted/,
    ],
    ['a large header for all entries', globalHeader, /has a global header/],
  ],
  sftp: [
    ['a listing that claims 2,000 million names', () => packet(1, message(TYPE.name, 2e9)), /^accepted/],
  ],
  webhook: [['a form of 5 MB', () => `payload=${'+'.repeat(5 * 2 ** 20)}`, /^accepted/]],
  'nginx-include': [
    [
      'a word that repeats a large variable',
      () => `return 200 ${'$LARGE'.repeat(150_000)};`,
      /^nginx.conf, line 1: .* 4,096 characters/,
    ],
    ['many words with one', () => `index ${'$LARGE '.repeat(140_000)};`, /^nginx.conf, line 1: .* 2 MB/],
    [
      'many roots for many locations',
      () => 'root a;\nlocation /a {}\n'.repeat(1000),
      /^nginx.conf, line 3: .* a root or an alias already/,
    ],
  ],
};

test.each(Object.entries(CASES).flatMap(([target, cases]) => cases.map((one) => [target, ...one])))(
  '%s: %s',
  async (target, _, make, outcome) => expect(await underCaps(target, await make())).toMatch(outcome),
);
