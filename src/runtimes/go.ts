import { posix } from 'node:path';
import { textOf } from '../host/git/tool-files.ts';
import type { Tree } from '../host/git/tree.ts';
import { shellQuote } from '../lib/text/shell.ts';
import type { Guess, Runtime } from './runtime.ts';
import { provideTool, type Tool } from './versions/provide.ts';
import { atLeast, matchIn, namedVersion, pinned, type Wanted, without } from './versions/wanted.ts';

const GO: Tool = {
  title: 'Go',
  package: 'go',
  probe: ['go', 'version'],
  onServer: 'golang-go',
  switchesItself: '>=1.21',
};

/** What `./...` leaves out. */
const NOT_A_PACKAGE = /(^|\/)(vendor|testdata|[._][^/]*)\/|_test\.go$/;

async function wantedGo(tree: Tree): Promise<Wanted | undefined> {
  const file = tree.has('go.work') ? 'go.work' : 'go.mod';
  const named =
    (await namedVersion(tree, 'go', ['.go-version'])) ??
    (await matchIn(tree, 'go.mod', /^\/\/ \+heroku goVersion[ \t]+(\S+)/m));
  if (named) return pinned(without(named, /^go/));
  // Both lines name the oldest that will do, and the toolchain's is the later one.
  const oldest =
    (await matchIn(tree, file, /^[ \t]*toolchain[ \t]+go(\d+\.\d+(?:\.\d+)?)/m)) ??
    (await matchIn(tree, file, /^[ \t]*go[ \t]+(\d+\.\d+(?:\.\d+)?)/m));
  return oldest && atLeast(oldest, `~${oldest.text}`);
}

/** The folders of a workspace's modules that are in the app's. */
async function modulesOf(tree: Tree): Promise<string[]> {
  if (tree.has('go.mod')) return ['.'];
  const text = (await textOf(tree, 'go.work')).replace(/\/\/.*/g, '');
  const used = Array.from(
    text.matchAll(/^[ \t]*use[ \t]*(?:\(([^)]*)\)|(\S+))/gm),
    ([, many, one]) => many ?? one,
  );
  const folders = used.join(' ').match(/[^\s"]+/g) ?? [];
  return folders
    .map((folder) => posix.normalize(folder).replace(/\/$/, ''))
    .filter((folder) => !folder.startsWith('..'));
}

/** `go install` names a program after the last part of its import path that is no major version. */
async function programName(tree: Tree, module: string, folder: string): Promise<string> {
  const path =
    (await matchIn(tree, posix.join(module, 'go.mod'), /^[ \t]*module[ \t]+"?([^\s"]+)/m))?.text ?? '';
  return posix.basename(posix.join(path, posix.relative(module, folder)).replace(/\/v\d+$/, ''));
}

async function programsOf(tree: Tree): Promise<Guess[]> {
  const modules = await modulesOf(tree);
  const moduleOf = (folder: string): string =>
    folder === '.' || tree.has(`${folder}/go.mod`) ? folder : moduleOf(posix.dirname(folder));
  const sources = await tree.texts((path) => path.endsWith('.go') && !NOT_A_PACKAGE.test(path));
  const folders = [...sources]
    .filter(
      ([, text]) =>
        /^package main\b[^]*^func main\(/m.test(text) &&
        !/^\/\/(go:build| \+build) (ignore|tools)\b/m.test(text),
    )
    .map(([path]) => posix.dirname(path))
    .filter((folder) => modules.includes(moduleOf(folder)));
  return Promise.all(
    [...new Set(folders)].map(async (folder) => ({
      command: `exec ${shellQuote(`bin/${await programName(tree, moduleOf(folder), folder)}`)}`,
      why: `${folder === '.' ? 'the top folder' : folder} has the only program`,
    })),
  );
}

export const go: Runtime = {
  name: 'go',
  lockFiles: ['go.mod'],
  tools: /^go\b/,
  downloads: ['.cache/go-build', 'go/pkg/mod'],
  detect: (tree) =>
    tree.has('go.mod') ? 'go.mod' : tree.entries((path) => /^[^/]+\.go$/.test(path))[0]?.path,
  detectLate: ({ tree }) => (tree.has('go.work') ? 'go.work' : undefined),
  guess: ({ tree }) => programsOf(tree),

  async plan({ tree }) {
    const version = await wantedGo(tree);
    const modules = await modulesOf(tree);
    const step =
      modules.length > 0
        ? ['go', 'install', ...modules.map((module) => (module === '.' ? './...' : `./${module}/...`))]
        : ['go', 'build', '-o', 'bin/APP', '.'];
    const program =
      modules.length === 0
        ? '"bin/$APP"'
        : tree.has('main.go') && tree.has('go.mod') && shellQuote(`bin/${await programName(tree, '.', '.')}`);
    const web = program ? { command: `exec ${program}`, why: "it is the top folder's program" } : undefined;
    return {
      version,
      steps: [step],
      web,
      async build(builder) {
        const { folder } = builder;
        const { folder: fetched } = await provideTool(builder, GO, version);
        // conda-forge's build has cgo off, where Go itself turns it on if there is a compiler.
        if (fetched && builder.findTool('gcc')) builder.provide({ CGO_ENABLED: '1' });
        // Without -trimpath, the compiler's cache would miss in every new build folder.
        builder.provide({ GOFLAGS: '-trimpath', ...(modules.length === 0 && { GO111MODULE: 'off' }) });
        builder.prependPath(`${folder}/bin`);
        const argv = step.map((word) => (word === 'bin/APP' ? `bin/${builder.environment().APP}` : word));
        await builder.buildStep(() => builder.run(argv), { GOBIN: `${folder}/bin` });
        return web?.command;
      },
    };
  },
};
