import type { Tree } from '../host/git/tree.ts';
import { shellQuote } from '../lib/text/shell.ts';
import { type Builder, firstOf, type Guess, type Runtime } from './runtime.ts';
import { provideTool, type Tool } from './versions/provide.ts';
import { namedVersion, pinned, readJsonc, type Table, tableAt } from './versions/wanted.ts';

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

const tasksOf = async (tree: Tree): Promise<Table> =>
  tableAt(await readJsonc(tree, firstOf(CONFIG_FILES)(tree) ?? 'deno.json'), 'tasks');

async function guess(tree: Tree): Promise<Guess[]> {
  const { start } = await tasksOf(tree);
  const script = typeof start === 'string' ? start : tableAt(start).command;
  const entry = firstOf(ENTRY_FILES)(tree);
  if (typeof script === 'string' && !(entry && /--watch|\bdev\.ts\b/.test(script)))
    return [{ command: `${ADDRESS} exec deno task start`, why: 'there is a start task' }];
  if (!entry) return [];
  const text = (await tree.text(entry)) ?? '';
  const command =
    /^export default\b/m.test(text) && !/Deno\.serve|\.listen\(/.test(text)
      ? 'exec deno serve --allow-all --host "$BIND_ADDRESS" --port "$PORT"'
      : `${ADDRESS} exec deno run --allow-all`;
  return [{ command: `${command} ${shellQuote(entry)}`, why: `${entry} is the usual entry file` }];
}

/** The modules that the app's commands name, themselves or through a task. */
async function startedFiles({ tree, procfile, guess }: Builder): Promise<string[]> {
  const tasks = await tasksOf(tree);
  const commands = [guess?.command ?? '', ...procfile.processes.map(({ command }) => command)]
    .filter((command) => /\bdeno /.test(command))
    .map((command) =>
      command.replace(/deno task (\S+)/g, (_, name: string) => JSON.stringify(tasks[name] ?? '')),
    );
  const words = commands.join(' ').split(/[\s"']+/);
  return [...new Set(words.filter((word) => /^[^-].*\.m?[jt]sx?$/.test(word) && tree.has(word)))];
}

export const deno: Runtime = {
  name: 'deno',
  lockFiles: ['deno.lock'],
  tools: /^deno\b/,
  downloads: [],
  detect: () => undefined,
  async detectLate({ tree }) {
    const entry = firstOf(ENTRY_FILES)(tree);
    const isDenoCode = entry && !tree.has('package.json') && USES_DENO.test(await tree.head(entry));
    return firstOf([...CONFIG_FILES, 'deno.lock'])(tree) ?? (isDenoCode ? entry : undefined);
  },
  guess: ({ tree }) => guess(tree),

  async plan({ tree }) {
    const named = await namedVersion(tree, 'deno', ['.deno-version', '.dvmrc']);
    const version = named && pinned(named);
    const steps = (await tasksOf(tree)).build ? [['deno', 'task', 'build']] : [];
    return {
      version,
      install: 'deno install',
      steps,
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
        const started = await startedFiles(builder);
        if (started.length > 0) await builder.run(['deno', 'cache', ...started]);
        return undefined;
      },
    };
  },
};
