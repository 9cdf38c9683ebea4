import { realpathSync } from 'node:fs';
import { listFolder } from '../lib/system/files.ts';
import { shellQuote } from '../lib/text/shell.ts';
import { buildRails, missingSecrets } from './ruby/rails.ts';
import { type Builder, leavesWebToRuntime, type Runtime } from './runtime.ts';

const INSTALL_INPUT = /(^|\/)(Gemfile[^/]*|\.bundle\/config)$|\.gem(spec|file)$|(^|\/)vendor\/cache\//;

export const ruby: Runtime = {
  name: 'ruby',
  lockFiles: ['Gemfile.lock'],
  tools: /^(bundle|ruby|rails|bin\/rails|rackup|puma)\b/,
  downloads: ['.bundle/cache', '.gem/specs', '.cache/gem', '.local/share/gem/specs'],
  detect: (tree) => tree.has('Gemfile'),
  check: ({ tree }) => tree.has('config.ru'),
  missingSecrets,

  async build(builder) {
    const { tree } = builder;
    const { appServer } = builder.procfile;
    const interpreter = builder.requireTool('ruby', 'ruby ruby-bundler ruby-dev build-essential');
    builder.provide({
      RACK_ENV: 'production',
      RAILS_ENV: 'production',
      RAILS_LOG_TO_STDOUT: '1',
      RAILS_SERVE_STATIC_FILES: '1',
    });
    if (tree.has('Gemfile')) await installGems(builder, interpreter);
    await buildRails(builder);
    if (appServer?.kind === 'rwsgi')
      return rackCommand(builder, appServer.target.endsWith('.ru') ? appServer.target : 'config.ru');
    return tree.has('config.ru') && leavesWebToRuntime(builder.procfile)
      ? rackCommand(builder, 'config.ru')
      : undefined;
  },
};

async function installGems(builder: Builder, interpreter: string): Promise<void> {
  const { tree } = builder;
  builder.requireTool('bundle', 'ruby-bundler');
  const locked = tree.has('Gemfile.lock');
  const inputs = [
    realpathSync(interpreter),
    tree.folder,
    await builder.at('').fingerprint((path) => INSTALL_INPUT.test(path)),
    builder.variablesLike(/^BUNDLE_/),
  ];
  let gems = builder.cache('ruby', inputs);
  builder.provide({
    BUNDLE_PATH: gems.folder,
    BUNDLE_WITHOUT: 'development:test',
    BUNDLE_FROZEN: String(locked),
  });
  // A Gemfile is a program that may read anything, so only Bundler can say that it wants the same gems.
  if (gems.ready && (await builder.succeeds(['bundle', 'check'])))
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
async function rackCommand(builder: Builder, rackup: string): Promise<string> {
  const gemfile = (await builder.tree.text('Gemfile')) ?? '';
  const has = (gems: string): boolean => new RegExp(`^\\s*gem\\W+(${gems})['"]`, 'm').test(gemfile);
  if (!has('puma') && has('webrick|thin'))
    return `exec bundle exec rackup -o "$BIND_ADDRESS" -p "$PORT" ${shellQuote(rackup)}`;
  if (!has('puma')) builder.requireTool('puma', 'puma');
  const options = '-b "tcp://$BIND_ADDRESS:$PORT" -t "0:${UWSGI_THREADS:-4}"';
  return `exec ${has('puma') ? 'bundle exec ' : ''}puma ${options} ${shellQuote(rackup)}`;
}
