import { textOf } from '../../host/git/tool-files.ts';
import type { Tree } from '../../host/git/tree.ts';
import type { Builder } from '../runtime.ts';
import { type Provided, provideTool, satisfies, type Tool } from '../versions/provide.ts';
import {
  matchIn,
  type Named,
  namedVersion,
  pessimisticRange,
  pinned,
  toolsIn,
  type Wanted,
  without,
} from '../versions/wanted.ts';

const RUBY: Tool = {
  title: 'Ruby',
  package: 'ruby',
  probe: ['ruby', '--version'],
  onServer: 'ruby ruby-bundler ruby-dev build-essential',
  usual: '3.4',
};
const RUBY_LINE = /^[ \t]*ruby[ \t(]+(?![ \t]*=)(.*)$/m;

const plain = (named: Named): Wanted => pinned(without(named, /^ruby-|-?p\d+$/g));

/** The Gemfile goes first, since Bundler enforces it. */
export async function wantedRuby(tree: Tree): Promise<Wanted | undefined> {
  const line = (await matchIn(tree, 'Gemfile', RUBY_LINE))?.text.replace(/#.*/, '') ?? '';
  const requirements = Array.from(
    line.replace(/,\s*:?\w+\s*(:|=>).*/, '').matchAll(/["']([~<>=! ]*\d[\w.]*)["']/g),
    ([, text = '']) => text,
  );
  const file = /["']([^"']*(?:\.tool-versions|mise\.toml))["']/.exec(line)?.[1];
  const inFile = file && (await toolsIn(tree, file)).get('ruby');
  const named = inFile
    ? { text: inFile, source: tree.fullPath(file) }
    : await namedVersion(tree, 'ruby', ['.ruby-version']);
  const locked = await matchIn(tree, 'Gemfile.lock', /^RUBY VERSION\n\s+ruby (\S+)/m);
  const source = tree.fullPath('Gemfile');
  const [only = ''] = requirements;
  if (requirements.length === 1 && /^\d/.test(only)) return plain({ text: only, source });
  const [chosen] = [named ?? locked ?? []].flat().map(plain);
  if (requirements.length === 0) return chosen;

  const range = pessimisticRange(requirements);
  const fits = chosen?.near && (await satisfies(chosen.range, range));
  if (fits && named) return chosen;
  return {
    text: requirements.join(', '),
    source,
    range,
    prefer: fits ? `${chosen.near} ${range}` : undefined,
  };
}

export const provideRuby = (builder: Builder, wanted: Wanted | undefined): Promise<Provided> =>
  provideTool(builder, RUBY, wanted);

/** Bundler refuses even another patch release than the Gemfile's. The push has warned of it, so the build's copy asks for none. */
export async function admitPatchRelease(
  builder: Builder,
  { version, differs }: Provided,
  wanted: Wanted | undefined,
): Promise<void> {
  if (!differs || !version || !wanted?.near || !(await satisfies(version, wanted.near))) return;
  const [gemfile, lock] = await Promise.all(
    ['Gemfile', 'Gemfile.lock'].map((file) => textOf(builder.tree, file)),
  );
  if (!gemfile || !RUBY_LINE.test(gemfile)) return;
  await builder.write('Gemfile', gemfile.replace(RUBY_LINE, ''));
  if (lock) await builder.write('Gemfile.lock', lock.replace(/\n+RUBY VERSION\n.*/, ''));
}
