import type { Builder } from '../runtime.ts';
import { dependencyWithScript, installInputs } from './install-inputs.ts';
import script from './node-modules.sh?raw';
import type { PackageManager } from './npm-tools.ts';
import { BUN_LOCKS, NODE_LOCKS } from './workspace.ts';

/** What an install may write beside node_modules. */
const BOOKKEEPING = [...NODE_LOCKS, ...BUN_LOCKS, 'package.json', '.yarn/install-state.gz'];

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
      await builder.script("clearing Yarn's drafts", script, 'forget_tarballs', builder.home);
    await builder.run([manager.command, ...manager.install], manager.variables);
    // Without the folder, Bun would fetch whatever a process imports.
    if (manager.command === 'bun')
      await builder.utility('making node_modules', ['mkdir', '-p', 'node_modules']);
  };
  const explain = (reason: string): void => builder.report.info(`Every build installs, because ${reason}`);
  const { ownCode, key } = await installInputs(builder);
  if (ownCode) return install().then(() => explain(ownCode));
  if (!job.hasDependencies && manager.command === 'npm') return;

  const cache = builder.cache('node', [job.nodeVersion, manager, builder.tree.folder, key]);
  const method = !job.writable && builder.settings.PAAS_SHARE_DEPENDENCIES ? 'link' : 'copy';
  if (cache.ready) {
    builder.report.info('Dependencies are unchanged');
    await builder.script('restoring node_modules', script, 'restore', cache.folder, method);
  } else {
    await install();
    const foreignCode = await dependencyWithScript(builder);
    if (foreignCode) return explain(foreignCode);
    await cache.fill(() =>
      builder.script('saving node_modules', script, 'save', cache.folder, ...BOOKKEEPING),
    );
  }
  builder.cloneAhead({ cache: cache.folder, method });
}
