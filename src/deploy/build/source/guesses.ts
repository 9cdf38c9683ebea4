import { posix } from 'node:path';
import type { Tree } from '../../../host/git/tree.ts';
import { PaasError } from '../../../lib/errors.ts';
import { listed } from '../../../lib/text/format.ts';
import { shellQuote } from '../../../lib/text/shell.ts';
import type { Detected } from '../../../runtimes/index.ts';
import type { Guess } from '../../../runtimes/runtime.ts';

const WITHOUT_RUNTIME: [RegExp, string][] = [
  [/^gleam\.toml$/, 'Gleam'],
  [/^shard\.yml$/, 'Crystal'],
  [/^pubspec\.yaml$/, 'Dart'],
  [/^Package\.swift$/, 'Swift'],
  [/^build\.zig$/, 'Zig'],
  [/^build\.sbt$/, 'Scala'],
  [/^stack\.yaml$|\.cabal$/, 'Haskell'],
  [/^(CMakeLists\.txt|meson\.build)$/, 'C or C++'],
  [/^rebar\.config$/, 'Erlang'],
  [/^dune-project$/, 'OCaml'],
  [/\.nimble$/, 'Nim'],
  [/^cpanfile$/, 'Perl'],
  [/\.cbl$/, 'COBOL'],
  [/\.scm$/, 'Scheme'],
];
const SAMPLE_LINES: Partial<Record<string, string>> = {
  python: 'wsgi: MODULE:APP',
  node: 'web: node FILE.js',
  bun: 'web: bun FILE.ts',
  deno: 'web: deno run --allow-all FILE.ts',
  ruby: 'web: bundle exec ruby FILE.rb',
  java: 'web: java -cp JAR CLASS',
  clojure: 'web: clojure -M -m NAMESPACE',
};
const CONTAINER_FILE = /(^|\/|\.)(docker|container)file(\.[\w-]+)?$/i;
const COMPOSE_FILE = /(^|\/)(docker-)?compose([.-][\w-]+)?\.ya?ml$/;
const APP_BELOW =
  /\/(Procfile|package\.json|requirements\.txt|pyproject\.toml|go\.mod|Gemfile|Cargo\.toml|pom\.xml)$/;

export const soleGuess = ([first, second]: Guess[]): Guess | undefined =>
  !second && (first?.command ?? first?.afterBuild) ? first : undefined;

/** The command as a user would write it. */
export const withoutExec = (command: string): string => command.replace(/\bexec /, '');

export const procfileLine = ({ line, command = '' }: Guess): string => line ?? `web: ${withoutExec(command)}`;

export async function startScript(tree: Tree): Promise<Guess | undefined> {
  if (!tree.has('start.sh')) return undefined;
  const hasInterpreter = (await tree.head('start.sh')).startsWith('#!');
  const runsItself = hasInterpreter && tree.entries((path) => path === 'start.sh')[0]?.executable;
  return { command: runsItself ? 'exec ./start.sh' : 'exec bash start.sh', why: 'there is a start.sh' };
}

/** What else the commit has that could be meant. */
function leadsIn(tree: Tree): string[] {
  const near = (pattern: RegExp): string[] =>
    tree
      .entries(
        (path) =>
          pattern.test(path) &&
          path.split('/').length < 4 &&
          !/(^|\/)(node_modules|vendor|\.devcontainer)\//.test(path),
      )
      .map(({ path }) => path)
      .sort((one, other) => one.length - other.length);
  const lead = (pattern: RegExp, advice: (path: string) => string, isUsual?: RegExp): string[] => {
    const paths = near(pattern).filter((path) => !isUsual?.test(path));
    return paths[0] ? [`The commit has ${listed(paths)}. ${advice(paths[0])}`] : [];
  };
  const folderOf = (path: string): string => shellQuote(posix.dirname(path));
  return [
    ...lead(
      CONTAINER_FILE,
      (path) => `To build that, set PAAS_DOCKERFILE=${shellQuote(path)}`,
      /^(Docker|Container)file$/,
    ),
    ...lead(
      COMPOSE_FILE,
      (path) => `To deploy that, set COMPOSE_FILE=${shellQuote(path)}`,
      /^(docker-)?compose\.ya?ml$/,
    ),
    ...lead(
      APP_BELOW,
      (path) => `To deploy that folder, set PAAS_APP_DIR=${shellQuote(tree.fullPath(posix.dirname(path)))}`,
    ),
    ...lead(
      /\/index\.html$/,
      (path) => `To serve that as a site, write in a Procfile: static: ${folderOf(path)}`,
    ),
  ];
}

function adviceFor(tree: Tree, guesses: Guess[], detected: Detected[]): string {
  if (guesses.length > 0)
    return [
      `Add a file named Procfile with ${guesses.length > 1 ? 'one of these lines' : 'this line'}:`,
      ...guesses.slice(0, 20).map((guess) => `  ${procfileLine(guess)}`),
    ].join('\n');
  const [, language] = WITHOUT_RUNTIME.find(([mark]) => tree.names().some((name) => mark.test(name))) ?? [];
  if (language)
    return `paas has no runtime for ${language}. Add a Dockerfile, which brings its own toolchain.`;
  const [script] = tree.entries((path) => /^[^/]+\.sh$/.test(path));
  const line =
    SAMPLE_LINES[detected[0]?.runtime.name ?? ''] ??
    (script ? `web: bash ${shellQuote(script.path)}` : 'web: ./server');
  return `Add a file named Procfile with a line such as: ${line}\nFor a site, name its folder there: static: public`;
}

export class NothingToRun extends PaasError {
  constructor(tree: Tree, guesses: Guess[], detected: Detected[]) {
    super(
      guesses.length > 1
        ? `there is nothing to run: no process in a Procfile, and ${guesses.length} ways to start the app`
        : 'there is nothing to run: no process in a Procfile, no start script and no index.html',
      [adviceFor(tree, guesses, detected), ...leadsIn(tree)].join('\n'),
    );
  }
}
