import type { Readable } from 'node:stream';
import { checkOutNothing } from '../../deploy/build/checkout.ts';
import { type Attempt, attemptRelease } from '../../deploy/change/attempt.ts';
import { type Change, whileBuilding } from '../../deploy/change/change.ts';
import { createIfMissing } from '../../deploy/flows/create-destroy.ts';
import { withTimeLimit } from '../../deploy/flows/deploy.ts';
import { persistPaths } from '../../deploy/rollout/persist/persist.ts';
import { goLive, makeRelease, stage } from '../../deploy/rollout/release.ts';
import { readSettings } from '../../env/settings.ts';
import { listed } from '../../lib/text/format.ts';
import { type AppState, isOnOtherData, readAppState } from '../../state/app.ts';
import { APP_IMAGE, type Image, type Origin } from '../../state/containers.ts';
import { type Build, liveRecord } from '../../state/releases.ts';
import { IMAGE_COMMAND, imageBuild } from './build/build.ts';
import { describeImage } from './build/describe.ts';
import { noteInUse } from './build/in-use.ts';
import { pullImage } from './build/pull.ts';
import { assertContainersAllowed } from './podman/engine.ts';
import { loadImage } from './podman/store.ts';

/** A registry's name for the image, the output of `docker save`, or an image that the app already has. */
export type ImageSource =
  { reference: string } | { reference?: string; id: string; digest: string | null } | { archive: Readable };

export const keptSource = (origin: Origin | undefined): ImageSource => ({
  reference: origin?.reference,
  id: 'none',
  digest: null,
  ...origin?.pulled[APP_IMAGE],
});

interface ImageOptions {
  /** The state to start from, if not the written one. */
  from?: AppState;
  restoring?: { summary: string; persisted: string[] };
}

export async function createAndDeployImage(change: Change, source: ImageSource): Promise<void> {
  assertContainersAllowed(change.app);
  await createIfMissing(change.app);
  await deployImage(change, source);
}

/** From a ready image to a live release. */
export function deployImage(
  change: Change,
  source: ImageSource,
  { from, restoring }: ImageOptions = {},
): Promise<void> {
  const { app } = change;
  const before = from ?? readAppState(app);
  const reference = 'archive' in source ? undefined : source.reference;
  const summary = restoring?.summary ?? `Deploy ${reference ?? 'an image'}`;

  return attemptRelease(
    change,
    { summary, commit: '', previous: before.live?.release ?? null },
    async (attempt) => {
      attempt.report.step(`Deploying ${reference ?? 'an image'} as ${app.name} v${attempt.record.number}`);
      const limited = withTimeLimit(attempt, readSettings(before.config).PAAS_BUILD_TIMEOUT);
      const image = await whileBuilding(app, () => obtain(limited, source));
      noteInUse(attempt, image.id);
      warnOfLostFiles(attempt, before);
      await checkOutNothing(attempt, before.nextBuild);
      const build: Build = {
        ...imageBuild(before.nextBuild, { kind: 'image', reference, images: { [APP_IMAGE]: image } }),
        processes: [IMAGE_COMMAND],
        readyAt: Date.now(),
      };
      const parsed = await makeRelease(attempt, build, before.config);
      const state = await persistPaths(attempt, before, build, parsed.settings, restoring?.persisted);
      const built = { ...state, nextBuild: build.id + 1 };
      if (state.live && !isOnOtherData(attempt) && !parsed.settings.PIKU_AUTO_RESTART)
        return stage(attempt, built, parsed.release);
      await goLive(attempt, built, parsed, { goesBack: isOnOtherData(attempt) });
    },
  );
}

async function obtain(attempt: Attempt, source: ImageSource): Promise<Image> {
  if ('archive' in source) {
    attempt.report.step('Reading the image');
    return describeImage(attempt.app, await loadImage(attempt, source.archive));
  }
  return 'id' in source
    ? { ...(await describeImage(attempt.app, source.id)), digest: source.digest }
    : pullImage(attempt, source.reference);
}

function warnOfLostFiles(attempt: Attempt, state: AppState): void {
  const { app, report } = attempt;
  const build = isOnOtherData(attempt) ? undefined : liveRecord(app, state)?.release.build;
  const others = (build?.processes ?? []).flatMap(({ name, kind }) => (kind === 'web' ? [] : name));
  const unset = (build?.envFile ?? []).flatMap(({ name }) => (Object.hasOwn(state.config, name) ? [] : name));
  if (others.length > 0) report.warn(`an image has no Procfile, so this release has no ${listed(others)}.`);
  if (unset.length > 0)
    report.warn(`an image has no ENV, so this release has no ${listed(unset)}. config:set brings them back.`);
}

/** For `deploy`. What is live is pulled anew. What a restore could not start is tried as it was. */
export function redeployImage(change: Change, { live }: AppState, origin: Origin): Promise<void> {
  const { reference } = origin;
  return deployImage(change, live && reference ? { reference } : keptSource(origin));
}
