import { posix } from 'node:path';
import { allDependencies, type PackageJson } from './package-json.ts';
import type { Builder } from '../runtime.ts';

const INSTALL_INPUT =
  /(^|\/)(package\.json|package-lock\.json|npm-shrinkwrap\.json|yarn\.lock|pnpm-[\w-]+\.yaml|bun\.lockb?|bunfig\.toml|\.npmrc|\.yarnrc(\.yml)?)$|^(patches|\.yarn|node_modules)\//;

// The cache's files are read-only, so a build that links to them cannot change another release.
const SAVE = `
find . -name node_modules -type d -prune -exec cp -a --reflink=auto --parents -t "$1" {} + &&
find "$1" -type f -exec chmod a-w {} +`;

const COPY = `
cp -a --reflink=auto --remove-destination "$1/files/." . &&
find . -name node_modules -type d -prune -exec chmod -R u+w {} +`;

// Dot folders such as .prisma and .cache are where tools write at run time, so those are copied.
const LINK = `
cp -alf "$1/files/." . &&
for folder in "$1"/files/node_modules/.[!.]*/; do
  name=node_modules/$(basename "$folder")
  case $name in */.bin | */.pnpm | */.bun) continue ;; esac
  [ -d "$folder" ] || continue
  rm -rf "$name" && cp -a "$folder" "$name" && chmod -R u+w "$name" || exit
done`;

interface Install {
  manifest: PackageJson;
  /** The tools and versions that shape the result. */
  toolchain: unknown;
  /** Whether scripts will run that may write inside node_modules. */
  writable: boolean;
  install: () => Promise<void>;
}

/** Gives the build a real node_modules folder. Returns whether an earlier install was reused. */
export async function provideNodeModules(builder: Builder, job: Install): Promise<boolean> {
  const localPackages = Object.values(allDependencies(job.manifest)).flatMap(
    (version) => /^(?:file:|link:|(?=\.))(.+)/.exec(version)?.[1] ?? [],
  );
  const localPaths = localPackages.map((path) => posix.join(builder.tree.fullPath(path), '/'));
  const cache = builder.cache('node', [
    job.toolchain,
    builder.tree.fingerprint((path) => INSTALL_INPUT.test(path)),
    builder.tree.within('').fingerprint((path) => localPaths.some((local) => `${path}/`.startsWith(local))),
    Object.entries(builder.environment()).filter(([name]) => /^(npm_config_|yarn_|NODE_ENV$)/i.test(name)),
  ]);
  if (!cache.ready) {
    await job.install();
    await cache.fill(() =>
      builder.script('saving node_modules', `mkdir "$1" && ${SAVE}`, `${cache.folder}/files`),
    );
    return false;
  }
  builder.report.info('Dependencies are unchanged');
  const shared = !job.writable && builder.settings.PAAS_SHARE_DEPENDENCIES;
  await builder.script('restoring node_modules', shared ? LINK : COPY, cache.folder);
  return true;
}
