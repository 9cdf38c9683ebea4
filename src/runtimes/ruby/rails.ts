import type { Tree } from '../../host/git/tree.ts';
import type { Variables } from '../../state/names.ts';
import type { Builder } from '../runtime.ts';
import { withToolCaches } from '../tool-caches.ts';

const KEY_FILES = ['config/master.key', 'config/credentials/production.key'];
const MAY_HOLD_SECRET =
  /^(config\/(secrets\.yml|application\.(rb|yml)|environments\/production\.rb|initializers\/[^/]+\.rb)|\.env(\.production)?|\.profile)$/;

const CACHES = ['tmp/cache/assets', 'tmp/cache/bootsnap'];

const isRails = (tree: Tree): boolean => tree.has('bin/rails');

export const PRECOMPILE = ['bundle', 'exec', 'rails', 'assets:precompile'];
export const hasAssets = (tree: Tree): boolean =>
  isRails(tree) && tree.entries((path) => path.startsWith('app/assets/')).length > 0;

/** The variable goes before every other source, so giving one to an app that has a secret would end all its sessions. */
export async function missingSecrets(tree: Tree, environment: Variables): Promise<string[]> {
  if (!isRails(tree) || environment.SECRET_KEY_BASE || environment.RAILS_MASTER_KEY) return [];
  if (KEY_FILES.some((file) => tree.has(file))) return [];
  const texts = [...(await tree.texts((path) => MAY_HOLD_SECRET.test(path))).values()];
  // In secrets.yml, the other environments always have one.
  const lines = texts.flatMap((text) => text.replace(/^(development|test):.*(\n[ \t].*)*/gm, '').split('\n'));
  const setsOwn = lines.some(
    (line) =>
      /^[^#]*secret_key_base\s*[=:]\s*\S/i.test(line) && !/ENV\W+(fetch\W+)?SECRET_KEY_BASE\W+$/.test(line),
  );
  return setsOwn ? [] : ['SECRET_KEY_BASE'];
}

export async function buildRails(builder: Builder): Promise<void> {
  const { tree } = builder;
  // git keeps no empty folder, and Puma makes none.
  if (isRails(tree)) await builder.utility("making Rails's folders", ['mkdir', '-p', 'tmp/pids', 'log']);
  await builder.buildStep(async () => hasAssets(tree) && precompile(builder));
}

async function precompile(builder: Builder): Promise<void> {
  const { tree } = builder;
  // Sprockets does not know which code an ERB asset calls.
  const hasTemplates = tree.entries((path) => /(^|\/)assets\/.*\.erb$/.test(path)).length > 0;
  const inputs = tree.fingerprint((path) => /^(config\/|Gemfile|[^/]*lock|\.)/.test(path));
  await withToolCaches(
    builder,
    { runtime: 'ruby', folders: CACHES, inputs: hasTemplates ? builder.thisBuildOnly : inputs },
    () => builder.run(PRECOMPILE),
  );
}
