import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { chooseRuntimes, detectRuntimes } from '../../src/runtimes/index.ts';
import { composerRange } from '../../src/runtimes/php/version.ts';
import { parseAptfile } from '../../src/runtimes/versions/packages.ts';
import { chooseVersion, satisfies } from '../../src/runtimes/versions/provide.ts';
import { pessimisticRange, toolsIn } from '../../src/runtimes/versions/wanted.ts';
import { forAllAsync } from '../support/properties.js';
import { treeOf } from '../support/trees.js';

async function wantedBy(name, files, { folder = '', isOldApp } = {}) {
  const procfile = { processes: [], staticPaths: [] };
  const source = {
    tree: treeOf(files).within(folder),
    procfile,
    settings: { PAAS_RUNTIME: [name] },
    isOldApp,
  };
  const [{ runtime }] = await chooseRuntimes(source, await detectRuntimes(source));
  return (await runtime.plan(source)).version;
}

// Each row has the files, the one that decides, a version that fits and one that does not.
test.each([
  ['ruby', { '.ruby-version': 'ruby-3.2.1\r\n' }, '.ruby-version', '3.2.1', '3.2.2'],
  ['ruby', { Gemfile: "ruby '3.3.6' # why\n", '.ruby-version': '3.1.0' }, 'Gemfile', '3.3.6', '3.1.0'],
  [
    'ruby',
    { Gemfile: 'ruby file: ".ruby-version"\n', '.ruby-version': '3.4.2' },
    '.ruby-version',
    '3.4.2',
    '3.4.3',
  ],
  ['ruby', { Gemfile: "ruby '>= 3.2', '< 4.0'\n" }, 'Gemfile', '3.4.8', '4.0.1'],
  ['ruby', { Gemfile: 'ruby "~> 3.2.1"\n', '.ruby-version': '2.7.0' }, 'Gemfile', '3.2.9', '3.3.0'],
  ['ruby', { Gemfile: 'ruby "~> 3.2"\n', '.ruby-version': '3.3.6' }, '.ruby-version', '3.3.6', '3.4.0'],
  ['ruby', { Gemfile: "ruby '3.1.4', engine: 'ruby', engine_version: '9.4'\n" }, 'Gemfile', '3.1.4', '9.4.0'],
  [
    'ruby',
    { Gemfile: "# ruby '2.0.0'\n", 'Gemfile.lock': 'RUBY VERSION\n   ruby 3.3.0p0\n' },
    'Gemfile.lock',
    '3.3.0',
    '2.0.0',
  ],
  [
    'ruby',
    { Gemfile: 'ruby file: ".tool-versions"', '.tool-versions': 'ruby 3.3.6', '.ruby-version': '3.4.1' },
    '.tool-versions',
    '3.3.6',
    '3.4.1',
  ],
  ['java', { '.sdkmanrc': 'java=22.3.r17-grl' }, '.sdkmanrc', '17.0.1', '22.0.0'],
  ['go', { 'go.mod': 'module a\n\ngo 1.22\n' }, 'go.mod', '1.26.0', '1.21.9'],
  ['go', { 'go.mod': 'go 1.22\ntoolchain go1.23.4\n' }, 'go.mod', '1.23.4', '1.23.3'],
  ['go', { 'go.mod': '// +heroku goVersion go1.21\ngo 1.16\n' }, 'go.mod', '1.21.5', '1.22.0'],
  [
    'go',
    { 'go.mod': 'go 1.16\n', '.tool-versions': '# why\ngolang 1.25.3 1.20\n' },
    '.tool-versions',
    '1.25.3',
    '1.20.0',
  ],
  [
    'java',
    { 'system.properties': 'java.runtime.version = zulu-21.0.2\n' },
    'system.properties',
    '21.0.10',
    '22.0.1',
  ],
  ['java', { 'system.properties': 'java.runtime.version="1.8"\n' }, 'system.properties', '8.0.412', '17.0.1'],
  ['java', { '.tool-versions': 'java temurin-17.0.2+8\n' }, '.tool-versions', '17.0.7.4', '21.0.0'],
  ['java', { '.tool-versions': 'java openj9-11.0.2\n' }, '.tool-versions', '11.0.1', '9.0.0'],
  ['java', { 'pom.xml': '<java.version>21</java.version>' }, 'pom.xml', '25.0.0', '17.0.1'],
  [
    'java',
    { 'build.gradle': 'languageVersion = JavaLanguageVersion.of(21)' },
    'build.gradle',
    '21.0.1',
    '25.0.0',
  ],
  [
    'rust',
    { 'rust-toolchain.toml': '[toolchain]\nchannel = "1.85" # why\n' },
    'rust-toolchain.toml',
    '1.85.1',
    '1.86.0',
  ],
  ['rust', { 'rust-toolchain': '1.70.0\n' }, 'rust-toolchain', '1.70.0', '1.71.0'],
  [
    'rust',
    { 'Cargo.toml': '[package]\nedition = "2024"\nrust-version = "1.80"\n' },
    'Cargo.toml',
    '1.90.0',
    '1.84.0',
  ],
  ['rust', { 'Cargo.lock': 'version = 4\n' }, 'Cargo.lock', '1.78.0', '1.63.0'],
  [
    'python',
    { '.python-version': '3.12.4\n', 'mise.toml': '[tools]\npython = "3.9"' },
    '.python-version',
    '3.12.9',
    '3.9.0',
  ],
  ['python', { 'mise.toml': '[tools]\npython = { version = "3.10" }' }, 'mise.toml', '3.10.2', '3.1.0'],
  ['python', { '.mise.toml': 'tools.python = ["3.13", "3.9"]' }, '.mise.toml', '3.13.0', '3.9.0'],
  ['deno', { '.dvmrc': 'v2.1.9' }, '.dvmrc', '2.1.9', '2.2.0'],
  ['elixir', { 'mix.exs': 'elixir: "~> 1.15",' }, 'mix.exs', '1.19.5', '1.14.0'],
  ['elixir', { '.tool-versions': 'elixir 1.17.2-otp-27' }, '.tool-versions', '1.17.3', '1.18.0'],
  [
    'dotnet',
    { 'global.json': '{ // why\n"sdk": {"version": "8.0.404"}}' },
    'global.json',
    '8.0.408',
    '8.0.100',
  ],
  [
    'dotnet',
    { 'a.csproj': 'Microsoft.NET.Sdk.Web <TargetFramework>net9.0<' },
    'a.csproj',
    '9.0.203',
    '10.0.100',
  ],
  ['php', { 'composer.json': '{"require": {"php": "^7.4|~8.1"}}' }, 'composer.json', '8.4.1', '8.0.0'],
  ['node', { '.tool-versions': 'nodejs 22.1.0' }, '.tool-versions', '22.1.0', '20.0.0'],
])('%s: %j', async (name, files, source, fitting, other) => {
  const wanted = await wantedBy(name, files);
  expect([
    wanted.source,
    await satisfies(fitting, wanted.range),
    await satisfies(other, wanted.range),
  ]).toEqual([source, true, false]);
});

test('a file above the app counts, a nearer one wins, and an old app keeps its Node', async () => {
  const files = { '.tool-versions': 'ruby 3.3.0\npython 3.9\nnodejs 22', 'a/b/.python-version': '3.13' };
  expect((await wantedBy('ruby', files, { folder: 'a/b' })).text).toBe('3.3.0');
  expect((await wantedBy('python', files, { folder: 'a/b' })).source).toBe('a/b/.python-version');
  expect(await wantedBy('node', files, { isOldApp: true })).toBeUndefined();
  expect(await wantedBy('python', { '.python-version': 'latest\n' })).toMatchObject({ isLatest: true });
});

describe('which version is fetched', () => {
  const offered = ['1.9.0', '1.21.13', '1.22.2', '1.22.12', '1.26.3'];
  const choose = (wanted, { inUse, stored = [] } = {}) =>
    chooseVersion({ inUse: () => inUse, stored: () => stored, offered: async () => offered }, 'go', wanted);
  test.each([
    [{ range: '1.22' }, {}, '1.22.12'],
    [{ range: '1.22' }, { stored: ['1.22.2'] }, '1.22.2'],
    [{ range: '>=1.21', prefer: '~1.21' }, { stored: ['1.26.3'] }, '1.21.13'],
    [{ range: '>=1.9' }, { inUse: '1.21.13', stored: ['1.21.13', '1.26.3'] }, '1.21.13'],
    [{ range: '1.22.5', near: '1.22' }, {}, '1.22.12'],
    [{ range: '1.22.2', near: '1.22' }, { inUse: '1.22.12', stored: ['1.22.12'] }, '1.22.2'],
    [{ range: '*', isLatest: true }, { stored: ['1.9.0'] }, '1.26.3'],
    [{ range: '1.23', near: '1.23' }, {}, undefined],
  ])('%j with %j', async (wanted, server, version) => expect(await choose(wanted, server)).toBe(version));
});

const numbers = (minLength) => fc.array(fc.nat(3), { minLength, maxLength: 3 });

test('~> allows its last number to rise, and no other', () =>
  forAllAsync(numbers(2), numbers(3), async (asked, version) => {
    const kept = asked.slice(0, -1);
    const fits =
      kept.every((number, index) => version[index] === number) && version[kept.length] >= asked.at(-1);
    expect(await satisfies(version.join('.'), pessimisticRange([`~> ${asked.join('.')}`]))).toBe(fits);
    expect(await satisfies(version.join('.'), composerRange(`~${asked.join('.')}`))).toBe(fits);
  }));

test('.tool-versions and mise.toml say the same, whatever their spaces, comments and line ends', () => {
  const tools = fc.dictionary(
    fc.constantFrom('ruby', 'go', 'java', 'constructor'),
    numbers(1).map((parts) => parts.join('.')),
  );
  return forAllAsync(
    tools,
    fc.constantFrom(' ', '\t', '  '),
    fc.constantFrom('\n', '\r\n', ' # why\n\n'),
    async (given, gap, end) => {
      const lines = (line) => Object.entries(given).map(line).join(end);
      const tree = treeOf({
        '.tool-versions': lines(([name, version]) => name + gap + version),
        'mise.toml': `[tools]${end}${lines(([name, version]) => `${name}${gap}=${gap}"${version}"`)}`,
      });
      for (const file of ['.tool-versions', 'mise.toml'])
        expect([...(await toolsIn(tree, file))]).toEqual(Object.entries(given));
    },
  );
});

test('an Aptfile has packages, and other lines', () => {
  expect(
    parseAptfile('# why\nffmpeg libvips42:amd64\ng++=4:12\n:repo:deb http://a b\nhttp://a/b.deb\n$(x)'),
  ).toEqual({
    packages: ['ffmpeg', 'libvips42', 'g++'],
    others: [':repo:deb http://a b', 'http://a/b.deb', '$(x)'],
  });
});
