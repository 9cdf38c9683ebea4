import { readJsonc, type Table, tableAt } from '../host/git/tool-files.ts';
import type { Tree } from '../host/git/tree.ts';
import { shellQuote } from '../lib/text/shell.ts';
import { builtSite } from './javascript/build-output.ts';
import {
  type Builder,
  firstOf,
  type Guess,
  leavesWebToRuntime,
  type Runtime,
  type Start,
} from './runtime.ts';
import { provideTool, type Tool } from './versions/provide.ts';
import { namedVersion, pinned } from './versions/wanted.ts';

const DENO: Tool = { title: 'Deno', package: 'deno', probe: ['deno', '--version'], onServer: { hint: '' } };
const CONFIG_FILES = ['deno.json', 'deno.jsonc'];
const ENTRY_FILES = ['', 'src/'].flatMap((folder) =>
  ['main', 'server', 'index', 'app', 'mod'].flatMap((name) =>
    ['ts', 'tsx', 'js'].map((end) => `${folder}${name}.${end}`),
  ),
);
const USES_DENO = /\bDeno\.|from ["'](jsr:|npm:|https:\/\/deno\.land\/)/;
/** Deno.serve goes by this, whatever port the code names. */
const ADDRESS = 'DENO_SERVE_ADDRESS="tcp:$BIND_ADDRESS:$PORT"';

/** `deno task` also runs the scripts of package.json. */
const tasksOf = async (tree: Tree): Promise<Table> => ({
  ...tableAt(await readJsonc(tree, 'package.json'), 'scripts'),
  ...tableAt(await readJsonc(tree, firstOf(CONFIG_FILES)(tree) ?? 'deno.json'), 'tasks'),
});

const commandOf = (task: unknown): string =>
  String(tableAt(task).command ?? (typeof task === 'string' ? task : ''));

/** Some projects' is for development, beside an entry file that is not. */
async function startTask(tree: Tree): Promise<Start | undefined> {
  const script = commandOf((await tasksOf(tree)).start);
  if (!script || (firstOf(ENTRY_FILES)(tree) && /--watch|\bdev\.ts\b/.test(script))) return undefined;
  return { command: `${ADDRESS} exec deno task start`, why: 'there is a start task' };
}

async function guess(tree: Tree): Promise<Guess[]> {
  const entry = firstOf(ENTRY_FILES)(tree);
  if (!entry) return [];
  const text = (await tree.text(entry)) ?? '';
  const command =
    /^export default\b/m.test(text) && !/Deno\.serve|\.listen\(/.test(text)
      ? 'exec deno serve --allow-all --host "$BIND_ADDRESS" --port "$PORT"'
      : `${ADDRESS} exec deno run --allow-all`;
  return [{ command: `${command} ${shellQuote(entry)}`, why: `${entry} is the usual entry file` }];
}

/** The modules that the app's commands name, themselves or through a task. */
async function startedFiles({ tree, procfile, guess }: Builder, web: Start | undefined): Promise<string[]> {
  const tasks = await tasksOf(tree);
  const commands = [(web ?? guess)?.command ?? '', ...procfile.processes.map(({ command }) => command)]
    .filter((command) => /\bdeno /.test(command))
    .map((command) => command.replace(/deno task (\S+)/g, (_, name: string) => commandOf(tasks[name])));
  const words = commands.join(' ').split(/[\s"']+/);
  return [...new Set(words.filter((word) => /^[^-].*\.m?[jt]sx?$/.test(word) && tree.has(word)))];
}

export const deno: Runtime = {
  name: 'deno',
  lockFiles: ['deno.lock'],
  tools: /(^|[\s;&|])deno\s/,
  downloads: [],
  detect: () => undefined,
  async detectLate({ tree }) {
    const entry = firstOf(ENTRY_FILES)(tree);
    const isDenoCode = entry && !tree.has('package.json') && USES_DENO.test(await tree.head(entry));
    return firstOf([...CONFIG_FILES, 'deno.lock'])(tree) ?? (isDenoCode ? entry : undefined);
  },
  guess: ({ tree }) => guess(tree),

  async plan({ tree, procfile }) {
    const named = await namedVersion(tree, 'deno', ['.deno-version', '.dvmrc']);
    const version = named && pinned(named);
    const web = leavesWebToRuntime(procfile) ? await startTask(tree) : undefined;
    const script = commandOf((await tasksOf(tree)).build);
    const steps = script ? [['deno', 'task', 'build']] : [];
    return {
      version,
      install: 'deno install',
      steps,
      web,
      async build(builder) {
        const provided = await provideTool(builder, DENO, version);
        // Not in HOME, whose caches may be emptied: a release that starts must find its modules without the network.
        const lists = await builder.fingerprint((path) => /^(deno\.(jsonc?|lock)|package\.json)$/.test(path));
        const modules = builder.cache('deno', [provided.version, lists]);
        builder.provide({ DENO_DIR: modules.folder, DENO_NO_UPDATE_CHECK: '1' });
        if (!modules.ready) await modules.fill(async () => {});
        // In Deno 1, that command installs a script.
        const isFirstDeno = /^deno 1\./.test((await builder.ask(['deno', '--version'])).output);
        if (firstOf([...CONFIG_FILES, 'package.json'])(tree) && !isFirstDeno)
          await builder.run(['deno', 'install']);
        await builder.buildStep(() => builder.runAll(steps));
        // They may import by URL, and the build may have made files that they import.
        const started = await startedFiles(builder, web);
        if (started.length > 0) await builder.run(['deno', 'cache', ...started]);
        if (web || builder.guess || !script) return web?.command;
        const site = builtSite(tree, await builder.writtenFiles(), /\bvite.* build\b/.test(script));
        return site === undefined ? undefined : { site };
      },
    };
  },
};
