import { posix } from 'node:path';
import type { Builder } from '../runtime.ts';
import { allDependencies, type PackageJson } from './package-json.ts';

const INSTALL_INPUT =
  /(^|\/)(package\.json|package-lock\.json|npm-shrinkwrap\.json|yarn\.lock|pnpm-[\w-]+\.yaml|bun\.lockb?|bunfig\.toml|\.npmrc|\.yarnrc(\.yml)?)$|^(patches|\.yarn|node_modules)\//;

// The cache's files are read-only, so a build that links to them cannot change another release.
const SAVE = `
find . -name node_modules -type d -prune -exec cp -a --reflink=auto --parents -t "$1" {} + &&
find "$1" -type f -exec chmod a-w {} +`;

// $1 is the cache, $2 is link or copy, and $3 the folder to make. Dot folders such as .prisma and
// .cache are where tools write at run time, so those are always copied.
const CLONE = `
clone() {
  if [ "$2" = copy ]; then cp -a --reflink=auto "$1/files" "$3" && chmod -R u+w "$3"; return; fi
  cp -al "$1/files" "$3" || return
  for folder in "$1"/files/node_modules/.[!.]*/; do
    own=$3/node_modules/$(basename "$folder")
    case $own in */.bin | */.pnpm | */.bun) continue ;; esac
    [ -d "$folder" ] || continue
    rm -rf "$own" && cp -a "$folder" "$own" && chmod -R u+w "$own" || return
  done
}`;

// Cloning 10,000 files takes longer than all the rest of a deploy, so a clone is made ahead of time.
const RESTORE = `${CLONE}
mine=$PWD/.paas-modules
mv -T "$1/spare-$2" "$mine" 2>/dev/null || clone "$1" "$2" "$mine" || exit
(cd "$mine" && find . -name node_modules -prune) | while IFS= read -r path; do
  [ ! -e "$path" ] || rm -rf "$path"
  [ -d "\${path%/*}" ] || mkdir -p "\${path%/*}"
  mv -T "$mine/$path" "$path" || exit
done && rm -rf "$mine"`;

/** For after a deploy, with the same arguments as the restore. Other caches lose their spares. */
export const MAKE_SPARE = `${CLONE}
exec 9>"$1/../.spare.lock" && flock 9 || exit
for spare in "$1"/../node-*/spare-*; do
  # Renamed first, so that no build can take one that is half deleted.
  [ "$spare" -ef "$1/spare-$2" ] || { rm -rf "$1/old"; mv -T "$spare" "$1/old" 2>/dev/null; rm -rf "$1/old"; }
done
[ -d "$1/spare-$2" ] && exit
clone "$1" "$2" "$1/spare-draft" && sync -f "$1" && mv -T "$1/spare-draft" "$1/spare-$2" || rm -rf "$1/spare-draft"`;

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
  const method = !job.writable && builder.settings.PAAS_SHARE_DEPENDENCIES ? 'link' : 'copy';
  builder.nodeModules = { cache: cache.folder, method };
  if (!cache.ready) {
    await job.install();
    await cache.fill(() =>
      builder.script('saving node_modules', `mkdir "$1" && ${SAVE}`, `${cache.folder}/files`),
    );
    return false;
  }
  builder.report.info('Dependencies are unchanged');
  await builder.script('restoring node_modules', RESTORE, cache.folder, method);
  return true;
}
