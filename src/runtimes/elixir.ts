import { textOf } from '../host/git/tool-files.ts';
import type { Tree } from '../host/git/tree.ts';
import { firstOf, type Runtime } from './runtime.ts';
import { provideTool, type Tool } from './versions/provide.ts';
import { matchIn, namedVersion, pessimisticRange, pinned, type Wanted, without } from './versions/wanted.ts';

const ELIXIR: Tool = {
  title: 'Elixir',
  package: 'elixir',
  probe: ['elixir', '--version'],
  onServer: 'elixir erlang',
};

const isPhoenix = async (tree: Tree): Promise<boolean> =>
  /\{\s*:phoenix\s*,/.test(await textOf(tree, 'mix.exs'));

async function wantedElixir(tree: Tree): Promise<Wanted | undefined> {
  const required = await matchIn(tree, 'mix.exs', /^[^#\n]*\belixir:\s*"([^"]+)"/m);
  const range = required?.text
    .split(' or ')
    .map((part) => pessimisticRange(part.split(' and ')))
    .join(' || ');
  const named =
    (await namedVersion(tree, 'elixir', ['.elixir-version', '.exenv-version'])) ??
    (await matchIn(tree, 'elixir_buildpack.config', /^elixir_version=(\S+)/m));
  // conda-forge has few of its releases, and mix.exs says which others will do.
  if (named) return { ...pinned(without(named, /-otp-\d+$/), 2), near: range };
  return required && range ? { ...required, range } : undefined;
}

export const elixir: Runtime = {
  name: 'elixir',
  lockFiles: ['mix.lock'],
  tools: /(^|[\s;&|])(mix|elixir|iex)\s/,
  downloads: ['.hex/packages'],
  detect: () => undefined,
  detectLate: ({ tree }) => firstOf(['mix.exs'])(tree),
  missingSecrets: async (tree, environment) =>
    (await isPhoenix(tree)) && !environment.SECRET_KEY_BASE ? ['SECRET_KEY_BASE'] : [],
  guess: async ({ tree }) => [
    (await isPhoenix(tree))
      ? {
          command: 'PHX_HOST=${PHX_HOST:-$PAAS_DOMAIN} exec mix phx.server --no-compile',
          why: 'it is a Phoenix app',
        }
      : { command: 'exec mix run --no-halt --no-compile', why: 'it is a Mix project' },
  ],

  async plan({ tree }) {
    const version = await wantedElixir(tree);
    const project = await textOf(tree, 'mix.exs');
    const steps = [
      ['mix', 'compile'],
      ...(project.includes('"assets.deploy"') ? [['mix', 'assets.deploy']] : []),
    ];
    const fromHex = /\{:hex,/.test(await textOf(tree, 'mix.lock')) || /\{\s*:\w+\s*,\s*"/.test(project);
    const installs = [
      ...(fromHex
        ? ['local.hex', 'local.rebar'].map((task) => ['mix', task, '--force', '--if-missing'])
        : []),
      ['mix', 'deps.get', '--only', 'prod'],
    ];
    return {
      version,
      install: 'mix deps.get --only prod',
      steps,
      async build(builder) {
        const { version: inUse } = await provideTool(builder, ELIXIR, version);
        // Hex is compiled for one version, and every later call of mix loads it.
        const archives = builder.cache('mix', [inUse, builder.findTool('elixir')]);
        if (!archives.ready) await archives.fill(async () => {});
        builder.provide({ MIX_ENV: 'prod', MIX_HOME: archives.folder });
        await builder.runAll(installs);
        await builder.buildStep(() => builder.runAll(steps));
        return undefined;
      },
    };
  },
};
