import { appScript, ensureProvisioned, WIPE } from '../as-app/app-user.ts';
import { DOWNLOAD_FOLDERS } from '../runtimes/index.ts';
import type { App } from '../state/app.ts';

const ASIDE = '.paas-old-downloads';

const SET_ASIDE = `${WIPE}
cd "$1" && shift && wipe ${ASIDE} || exit
for folder; do
  [ ! -e "$folder" ] || { mkdir -p "${ASIDE}/$(dirname "$folder")" && mv -T "$folder" "${ASIDE}/$folder"; } || exit
done`;

const PUT_BACK = `${WIPE}
cd "$1" && shift || exit
for folder; do
  [ ! -e "${ASIDE}/$folder" ] || { wipe "$folder" && mv -T "${ASIDE}/$folder" "$folder"; } || exit
done`;

/** Runs `work` with empty download caches. If it fails they come back: `lein run` and its like start from them. */
export async function withoutDownloads(app: App, work: () => Promise<void>): Promise<void> {
  const { home } = app.paths;
  await ensureProvisioned(app);
  try {
    await appScript(app, SET_ASIDE, home, ...DOWNLOAD_FOLDERS);
    await work();
  } catch (error) {
    await appScript(app, PUT_BACK, home, ...DOWNLOAD_FOLDERS).catch(() => {});
    throw error;
  } finally {
    await appScript(app, `${WIPE}; wipe "$1/${ASIDE}"`, home).catch(() => {});
  }
}
