import { join } from 'node:path';
import { DOWNLOAD_FOLDERS } from '../../runtimes/index.ts';
import type { App } from '../../state/app.ts';
import { appScript, ensureProvisioned, wipeAsApp } from '../as-app/app-user.ts';
import caches from './caches.sh?raw';

const ASIDE = '.paas-old-downloads';

/** Runs `work` with empty download caches. If it fails they come back: `lein run` and its like start from them. */
export async function withoutDownloads(app: App, work: () => Promise<void>): Promise<void> {
  const { home } = app.paths;
  await ensureProvisioned(app);
  try {
    await appScript(app, caches, 'set_aside', home, ASIDE, ...DOWNLOAD_FOLDERS);
    await work();
  } catch (error) {
    await appScript(app, caches, 'put_back', home, ASIDE, ...DOWNLOAD_FOLDERS).catch(() => {});
    throw error;
  } finally {
    await wipeAsApp(app, join(home, ASIDE)).catch(() => {});
  }
}
