import { realpathSync } from 'node:fs';
import { listFolder } from '../system/files.ts';
import { shellQuote } from '../text/shell.ts';
import type { Builder, Runtime } from './runtime.ts';

export const ruby: Runtime = {
  name: 'ruby',
  lockFiles: ['Gemfile.lock'],
  tools: /^(bundle|ruby|rails|bin\/rails|rackup|puma)\b/,
  detect: (tree) => tree.has('Gemfile'),

  async build(builder) {
    const { tree } = builder;
    const { appServer } = builder.procfile;
    const interpreter = builder.requireTool('ruby', 'ruby ruby-dev build-essential');
    builder.provide({
      RACK_ENV: 'production',
      RAILS_ENV: 'production',
      RAILS_LOG_TO_STDOUT: '1',
      RAILS_SERVE_STATIC_FILES: '1',
    });
    if (tree.has('Gemfile')) await installGems(builder, interpreter);
    if (tree.has('bin/rails') && tree.entries((path) => path.startsWith('app/assets/')).length > 0) {
      await builder.run(['bundle', 'exec', 'rails', 'assets:precompile']);
    }
    if (appServer?.kind === 'rwsgi')
      return rackCommand(builder, appServer.target.endsWith('.ru') ? appServer.target : 'config.ru');
    return tree.has('config.ru') && builder.procfile.processes.length === 0
      ? rackCommand(builder, 'config.ru')
      : undefined;
  },
};

async function installGems(builder: Builder, interpreter: string): Promise<void> {
  const { tree } = builder;
  builder.requireTool('bundle', 'ruby-bundler');
  const locked = tree.has('Gemfile.lock');
  const gems = builder.cache('ruby', [
    realpathSync(interpreter),
    tree.fingerprint((path) => /^Gemfile|\.gemspec$|^vendor\/cache\//.test(path)),
  ]);
  builder.provide({
    BUNDLE_PATH: gems.folder,
    BUNDLE_WITHOUT: 'development:test',
    BUNDLE_FROZEN: String(locked),
  });
  if (!gems.ready) await gems.fill(() => builder.run(['bundle', 'install']));
  else {
    builder.report.info('Dependencies are unchanged');
    if (!locked) await builder.run(['bundle', 'check']);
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
