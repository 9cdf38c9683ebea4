import * as v from 'valibot';
import { type App, readAppState } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { liveRecord } from '../../state/releases.ts';
import { readState } from '../../state/store.ts';

export const NotifySettings = v.object({ url: v.string() });

/** A corrupt file costs the alerts, and must not fail what they are about. */
function unlessCorrupt(read: () => string | undefined): string | undefined {
  try {
    return read()?.trim() || undefined;
  } catch {
    return undefined;
  }
}

/** Not in host.json, which every app can read. */
export const serverUrl = (host: Host): string | undefined =>
  unlessCorrupt(() => readState(host.paths.notify, NotifySettings)?.url);

/** `ofFirstRelease` stands in for ENV while nothing is live. */
export const appUrl = (app: App, ofFirstRelease?: string): string | undefined =>
  unlessCorrupt(() => {
    const state = readAppState(app);
    const ofEnv = (): string | undefined => {
      const release = liveRecord(app, state)?.release;
      if (!release) return ofFirstRelease;
      return Object.hasOwn(release.config, 'PAAS_NOTIFY_URL')
        ? undefined
        : release.environment.PAAS_NOTIFY_URL;
    };
    return state.config.PAAS_NOTIFY_URL ?? ofEnv();
  });
