import { PaasError } from '../../lib/errors.ts';
import { shortCommit } from '../../lib/text/format.ts';
import { readAppState } from '../../state/app.ts';
import { typed } from '../../state/host.ts';
import { findRecord, requireLiveRecord } from '../../state/releases.ts';
import { attemptRelease } from '../change/attempt.ts';
import type { Change } from '../change/change.ts';
import { goLive, makeRelease } from '../rollout/release.ts';
import { describeDifference } from './config.ts';

/** A new release with the build and the config of an earlier one. */
export function rollBack(change: Change, wanted: number | undefined): Promise<void> {
  const { app } = change;
  const state = readAppState(app);
  const live = requireLiveRecord(app, state);
  const number = wanted ?? live.previous;
  const hint = `See which there are: ${typed(app.host, `releases ${app.name}`)}`;
  if (number === null) throw new PaasError(`${app.name} has no release before v${live.number}`, hint);
  const target = findRecord(app, number);
  if (!target) throw new PaasError(`${app.name} has no release v${number}`, hint);
  const { release, commit, previous, caches } = target;
  if (!release) throw new PaasError(`v${number} never went live, so there is nothing to go back to`, hint);

  // Taking over the target's predecessor is what makes a second rollback go further back.
  return attemptRelease(
    change,
    { summary: `Roll back to v${number}`, commit, previous, caches },
    async (attempt) => {
      const difference = describeDifference(state.config, release.config);
      attempt.report.step(
        `Rolling back to v${number} (${commit ? shortCommit(commit) : (release.build.containers?.reference ?? 'an image')})`,
      );
      attempt.report.info(
        `The config of v${number} applies. ${difference || 'It is the same as the current one'}.`,
      );
      return goLive(attempt, state, await makeRelease(attempt, release.build, release.config), {
        goesBack: true,
      });
    },
  );
}
