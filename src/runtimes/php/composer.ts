import { realpathSync } from 'node:fs';
import { posix } from 'node:path';
import * as v from 'valibot';
import type { Builder } from '../runtime.ts';
import script from './build.sh?raw';

const Repository = v.object({ url: v.fallback(v.string(), '') });
const ComposerJson = v.object({
  scripts: v.optional(v.record(v.string(), v.unknown()), {}),
  config: v.optional(v.object({ 'allow-plugins': v.optional(v.unknown()) }), {}),
  repositories: v.optional(v.record(v.string(), v.fallback(Repository, { url: '' })), {}),
});

const INSTALL_EVENT = /^(pre|post)-(install|update|autoload|package|operations|command|file|pool)/;

/** `php` is the program that composer.json has chosen. */
export async function installPackages(builder: Builder, php: string | undefined): Promise<void> {
  const composer = builder.requireTool('composer', 'composer');
  // Debian's names the server's usual PHP in its first line.
  const usual = realpathSync(builder.requireTool('php', 'php-cli php-fpm'));
  const command = php && php !== usual ? [php, composer] : ['composer'];
  const inputs = await installInputs(builder, php ?? usual);
  const cache = inputs && builder.cache('php', inputs);
  if (cache?.ready) {
    builder.report.info('Dependencies are unchanged');
    await builder.utility('restoring vendor', ['cp', '-a', `${cache.folder}/files/.`, '.']);
  }
  // With vendor in place this installs nothing, but still maps the app's classes.
  await builder.run([...command, 'install', '--no-dev', '--no-interaction', '--optimize-autoloader'], {
    COMPOSER_ALLOW_SUPERUSER: '1',
  });
  if (cache && !cache.ready)
    await cache.fill(() => builder.script('saving vendor', script, 'save_vendor', cache.folder));
  builder.prependPath(`${builder.folder}/vendor/bin`);
}

/** Undefined if scripts or plugins take part in an install: they may write the app's code of today into vendor. */
async function installInputs(builder: Builder, php: string): Promise<unknown[] | undefined> {
  const { tree } = builder;
  let manifest: v.InferOutput<typeof ComposerJson>;
  try {
    manifest = v.parse(ComposerJson, JSON.parse((await tree.text('composer.json')) ?? ''));
  } catch {
    // Composer says what is wrong with it.
    return undefined;
  }
  const hasPlugins = JSON.stringify(manifest.config['allow-plugins'] ?? '').includes('true');
  if (hasPlugins || Object.keys(manifest.scripts).some((name) => INSTALL_EVENT.test(name))) return undefined;
  const local = Object.values(manifest.repositories).flatMap(({ url }) =>
    url && !url.includes(':') ? url.replace(/[*?{].*/, '') : [],
  );
  const starts = ['composer.json', 'composer.lock', 'vendor/', ...local].map((path) =>
    posix.join('/', tree.folder, path).slice(1),
  );
  return [
    await builder.at('').fingerprint((path) => starts.some((start) => path.startsWith(start))),
    builder.variablesLike(/^COMPOSER/),
    php,
  ];
}
