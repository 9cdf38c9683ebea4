import { replacePath } from '../../lib/text/paths.ts';
import { type App, readAppState, type Renaming, writeAppState } from '../../state/app.ts';
import { liveRecord, readHistory, type Release, writeRecord } from '../../state/releases.ts';
import { gatherNginxInputs } from '../build/source/nginx-inputs.ts';
import type { Change } from '../change/change.ts';
import { parseRelease, planEnvironment } from '../plan/environment.ts';
import { runnerOf } from '../runners/runners.ts';

/** The same value, with every text in it naming the app's folders where they are now. */
function relocated<T>(old: App, app: App, value: T): T {
  const move = (text: string): string =>
    (['homeRoot', 'dataFolder'] as const).reduce(
      (done, name) => replacePath(done, old.paths[name], app.paths[name]),
      text,
    );
  return JSON.parse(JSON.stringify(value), (_, one: unknown) =>
    typeof one === 'string' ? move(one) : one,
  ) as T;
}

/** As it is under the new name, with `$APP` filled in afresh. */
export function renamedRelease(old: App, app: App, release: Release): Release {
  const moved = relocated(old, app, release);
  return { ...moved, environment: planEnvironment(app, moved) };
}

/** It can be repeated. */
export async function rewriteRecords(change: Change, old: App, { at }: Renaming): Promise<void> {
  const { app } = change;
  const state = relocated(old, app, readAppState(app));
  for (const record of readHistory(app)) {
    const moved = relocated(old, app, record);
    const { release } = moved;
    // The image of a folder has the files at their old paths.
    if (release?.cluster?.folder)
      release.cluster = { ...release.cluster, images: {}, folder: { ...release.cluster.folder, layers: {} } };
    writeRecord(app, moved);
  }
  const formerNames = [
    ...(state.formerNames ?? []).filter(({ until }) => until !== at),
    { name: old.name, until: at },
  ];
  writeAppState(app, { ...state, formerNames });
  // Any other release is resolved anew when it is rolled back to.
  const live = liveRecord(app, state);
  if (!live) return;
  const parsed = parseRelease(renamedRelease(old, app, live.release));
  const { release, settings } = parsed;
  release.includes = await gatherNginxInputs(app, release.build, settings, release.environment, () => {});
  const record = { ...live, release };
  if (release.cluster?.folder && app.host.cluster)
    await runnerOf(app, release).publish?.({ ...change, record }, state, parsed);
  writeRecord(app, record);
}
