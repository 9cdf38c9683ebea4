import { realpathSync } from 'node:fs';
import { machine } from 'node:os';
import { textOf } from '../host/git/tool-files.ts';
import type { Tree } from '../host/git/tree.ts';
import { PaasError } from '../lib/errors.ts';
import { listFolder } from '../lib/system/files.ts';
import { shellQuote } from '../lib/text/shell.ts';
import { buildRails, hasAssets, missingSecrets, PRECOMPILE } from './ruby/rails.ts';
import { admitPatchRelease, provideRuby, wantedRuby } from './ruby/version.ts';
import { type Builder, firstOf, leavesWebToRuntime, type Runtime } from './runtime.ts';

const INSTALL_INPUT = /(^|\/)(Gemfile[^/]*|\.bundle\/config)$|\.gem(spec|file)$|(^|\/)vendor\/cache\//;
const PLATFORM = `${machine().replace(/^armv.*/, 'arm')}-linux`;
const ENTRY_FILES = ['app.rb', 'main.rb', 'server.rb'];

export const ruby: Runtime = {
  name: 'ruby',
  lockFiles: ['Gemfile.lock'],
  tools: /^(bundle|ruby|rails|bin\/rails|rackup|puma)\b/,
  downloads: ['.bundle/cache', '.gem/specs', '.cache/gem', '.local/share/gem/specs'],
  detect: firstOf(['Gemfile']),
  missingSecrets,
  guess: ({ tree }) =>
    ENTRY_FILES.filter((file) => tree.has(file)).map((file) => ({
      command: `exec bundle exec ruby ${file}`,
      why: `${file} is the usual entry file`,
    })),

  async plan({ tree, procfile }) {
    const { appServer } = procfile;
    const version = await wantedRuby(tree);
    const named =
      appServer?.kind === 'rwsgi' && (appServer.target.endsWith('.ru') ? appServer.target : 'config.ru');
    const rackup = named || (tree.has('config.ru') && leavesWebToRuntime(procfile) && 'config.ru');
    const web = rackup
      ? { command: await rackCommand(tree, rackup), why: `${rackup} is a Rack app` }
      : undefined;
    return {
      version,
      install: tree.has('Gemfile') ? 'bundle install' : undefined,
      steps: hasAssets(tree) ? [PRECOMPILE] : [],
      web,
      async build(builder) {
        const provided = await provideRuby(builder, version);
        builder.provide({
          RACK_ENV: 'production',
          RAILS_ENV: 'production',
          RAILS_LOG_TO_STDOUT: '1',
          RAILS_SERVE_STATIC_FILES: '1',
        });
        const lists = await builder.at('').fingerprint((path) => INSTALL_INPUT.test(path));
        await admitPatchRelease(builder, provided, version);
        if (tree.has('Gemfile')) await installGems(builder, lists);
        await buildRails(builder);
        if (!web?.command.startsWith('exec puma')) return web?.command;
        // Debian's Puma is compiled for Debian's Ruby.
        if (provided.folder)
          throw new PaasError('the Gemfile has no web server', 'Run this, then commit: bundle add puma');
        builder.requireTool('puma', 'puma');
        return web.command;
      },
    };
  },
};

/** A lock file that was made on a Mac names only that, and Bundler refuses it while it is frozen. */
function lacksThisPlatform(lock: string): boolean {
  const platforms = /^PLATFORMS\n((?: +\S+\n?)+)/m.exec(lock)?.[1]?.match(/\S+/g) ?? ['ruby'];
  return !platforms.some((name) => name === 'ruby' || name.startsWith(PLATFORM));
}

async function installGems(builder: Builder, lists: unknown): Promise<void> {
  const { tree } = builder;
  builder.requireTool('bundle', 'ruby-bundler');
  const lock = await textOf(tree, 'Gemfile.lock');
  const isForeign = lacksThisPlatform(lock);
  if (isForeign)
    builder.report.warn(
      `Gemfile.lock is not for this server's platform, so Bundler completes it in each build. To settle that, run: bundle lock --add-platform ${PLATFORM}`,
    );
  const locked = tree.has('Gemfile.lock') && !isForeign;
  const inputs = [
    realpathSync(builder.requireTool('ruby', 'ruby')),
    tree.folder,
    lists,
    builder.variablesLike(/^BUNDLE_/),
  ];
  let gems = builder.cache('ruby', inputs);
  builder.provide({
    BUNDLE_PATH: gems.folder,
    BUNDLE_WITHOUT: 'development:test',
    BUNDLE_FROZEN: String(locked),
  });
  // A Gemfile is a program that may read anything, so only Bundler can say that it wants the same gems.
  if (gems.ready && (await builder.tryRun(['bundle', 'check'])).ok)
    builder.report.info('Dependencies are unchanged');
  else {
    if (gems.ready) gems = builder.cache('ruby', builder.thisBuildOnly);
    builder.provide({ BUNDLE_PATH: gems.folder });
    await gems.fill(() => builder.run(['bundle', 'install']));
  }
  // For commands that do without `bundle exec`. The closing colon keeps the system's gems.
  for (const version of listFolder(`${gems.folder}/ruby`)) {
    builder.provide({ GEM_PATH: `${gems.folder}/ruby/${version}:` });
    builder.prependPath(`${gems.folder}/ruby/${version}/bin`);
  }
}

/** The app's own Rack server, or else the distribution's Puma. */
async function rackCommand(tree: Tree, rackup: string): Promise<string> {
  const gemfile = (await tree.text('Gemfile')) ?? '';
  const has = (gems: string): boolean => new RegExp(`^\\s*gem\\W+(${gems})['"]`, 'm').test(gemfile);
  if (!has('puma') && has('webrick|thin'))
    return `exec bundle exec rackup -o "$BIND_ADDRESS" -p "$PORT" ${shellQuote(rackup)}`;
  const options = '-b "tcp://$BIND_ADDRESS:$PORT" -t "0:${UWSGI_THREADS:-4}"';
  return `exec ${has('puma') ? 'bundle exec ' : ''}puma ${options} ${shellQuote(rackup)}`;
}
