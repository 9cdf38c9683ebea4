import type { Builder } from '../runtime.ts';
import { dependencyWithScript, installInputs } from './install-inputs.ts';
import type { PackageManager } from './npm-tools.ts';
import { BUN_LOCKS, NODE_LOCKS } from './workspace.ts';

/** What an install may write beside node_modules. */
const BOOKKEEPING = [...NODE_LOCKS, ...BUN_LOCKS, 'package.json', '.yarn/install-state.gz'];

// The cache's files are read-only, so a build that links to them cannot change another release.
const SAVE = `cache=$1 && shift && mkdir "$cache/files" "$cache/beside" &&
find . -name node_modules -type d -prune -exec cp -a --reflink=auto --parents -t "$cache/files" {} + &&
find "$cache/files" -type f -exec chmod a-w {} + &&
for file; do [ ! -f "$file" ] || [ -L "$file" ] || cp --parents -t "$cache/beside" "$file" || exit; done`;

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
done && rm -rf "$mine" && cp -R --remove-destination "$1/beside/." .`;

/** For after a deploy, with the same arguments as the restore. Other caches lose their spares. */
export const MAKE_SPARE = `${CLONE}
exec 9>"$1/../.spare.lock" && flock 9 || exit
for spare in "$1"/../node-*/spare-*; do
  # Renamed first, so that no build can take one that is half deleted.
  [ "$spare" -ef "$1/spare-$2" ] || { rm -rf "$1/old"; mv -T "$spare" "$1/old" 2>/dev/null; rm -rf "$1/old"; }
done
[ -d "$1/spare-$2" ] && exit
clone "$1" "$2" "$1/spare-draft" && sync -f "$1" && mv -T "$1/spare-draft" "$1/spare-$2" || rm -rf "$1/spare-draft"`;

// Yarn 1 knows a tarball of the repo by its path alone, and would unpack the one of an earlier push.
const FORGET_TARBALLS = 'rm -rf "$1"/.cache/yarn/v*/.tmp';

interface Install {
  manager: PackageManager;
  nodeVersion: string;
  /** Whether there is any package to install. */
  hasDependencies: boolean;
  /** Whether scripts will run that may write inside node_modules. */
  writable: boolean;
}

/** Gives the build a real node_modules folder: an earlier one where that is sure to equal an install. */
export async function provideNodeModules(builder: Builder, job: Install): Promise<void> {
  const { manager } = job;
  const install = async (): Promise<void> => {
    if (manager.command === 'yarn')
      await builder.script("clearing Yarn's drafts", FORGET_TARBALLS, builder.home);
    await builder.run([manager.command, ...manager.install], manager.variables);
    // Without the folder, Bun would fetch whatever a process imports.
    if (manager.command === 'bun') await builder.script('making node_modules', 'mkdir -p node_modules');
  };
  const explain = (reason: string): void => builder.report.info(`Every build installs, because ${reason}`);
  const { ownCode, key } = await installInputs(builder);
  if (ownCode) return install().then(() => explain(ownCode));
  if (!job.hasDependencies && manager.command === 'npm') return;

  const cache = builder.cache('node', [job.nodeVersion, manager, builder.tree.folder, key]);
  const method = !job.writable && builder.settings.PAAS_SHARE_DEPENDENCIES ? 'link' : 'copy';
  if (cache.ready) {
    builder.report.info('Dependencies are unchanged');
    await builder.script('restoring node_modules', RESTORE, cache.folder, method);
  } else {
    await install();
    const foreignCode = await dependencyWithScript(builder);
    if (foreignCode) return explain(foreignCode);
    await cache.fill(() => builder.script('saving node_modules', SAVE, cache.folder, ...BOOKKEEPING));
  }
  builder.cloneAhead({ cache: cache.folder, method });
}
