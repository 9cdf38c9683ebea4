import { digest } from '../lib/text/digest.ts';
import type { Builder } from './runtime.ts';
import script from './tool-caches.sh?raw';

/** These differ in every build. A tool that puts one into its output is told so by the app's config. */
const OF_THIS_BUILD = ['PORT', 'PAAS_COMMIT', 'SOURCE_VERSION'];

interface ToolCaches {
  runtime: string;
  /** Relative to the builder's folder. Each entry of one is the cache of a tool. */
  folders: string[];
  /** What the tools may not notice a change of. The environment always counts. */
  inputs: unknown;
}

/** Gives `work` what its tools cached in the last build, and keeps what they cache now. */
export async function withToolCaches(
  builder: Builder,
  { runtime, folders, inputs }: ToolCaches,
  work: () => Promise<void>,
): Promise<void> {
  const store = builder.cache(`tools-of-${runtime}`, []).folder;
  const checkout = builder.at('').folder;
  const environment = Object.entries(builder.environment())
    .filter(([name]) => !OF_THIS_BUILD.includes(name))
    .map(([name, value]) => `${name}=${value.replaceAll(checkout, '')}`)
    .sort();
  const args = [store, digest([inputs, environment, builder.tree.folder]), ...folders];

  const isWarm = Boolean(await builder.script('bringing the build caches', script, 'bring', ...args));
  if (isWarm) builder.report.info('The build has the caches of the last one');
  await work().catch((error: unknown) => {
    if (isWarm) builder.report.info('In case those caches are the cause, the next build starts without them');
    throw error;
  });
  await builder.script('keeping the build caches', script, 'keep', ...args);
}
