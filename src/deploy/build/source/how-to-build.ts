import { CancelledError, PaasError, withHint } from '../../../lib/errors.ts';
import type { AppSource, Runtime } from '../../../runtimes/runtime.ts';
import type { AppState } from '../../../state/app.ts';
import type { BuildChoice, BuildMethod } from '../../interfaces/build-method.ts';
import { extras } from '../../interfaces/extras.ts';
import { checkedRuntimes, NothingToRun } from './serving.ts';

/** One of `chosen` and `runtimes` builds the app. `offer` is the choice that was passed over. */
export interface HowToBuild {
  runtimes: Runtime[];
  chosen?: BuildChoice;
  offer?: BuildChoice;
}

/** Such an app never turns into containers by itself. */
export const runsInFolder = (state: AppState | undefined): boolean =>
  Boolean(state?.live && !state.containers);

async function firstChoice(
  ask: (method: BuildMethod) => Promise<BuildChoice | undefined>,
): Promise<BuildChoice | undefined> {
  for (const method of extras().builders) {
    const choice = await ask(method);
    if (choice) return choice;
  }
  return undefined;
}

export async function chooseHowToBuild(source: AppSource, state: AppState | undefined): Promise<HowToBuild> {
  const chosen = await firstChoice((method) => method.demanded(source, state));
  if (chosen) return { runtimes: [], chosen };
  const offer = source.settings.PAAS_RUNTIME
    ? undefined
    : await firstChoice((method) => method.offered(source));
  try {
    return { runtimes: await checkedRuntimes(source), offer };
  } catch (error) {
    if (offer && error instanceof NothingToRun && !runsInFolder(state))
      return { runtimes: [], chosen: offer };
    throw withOffer(error, offer);
  }
}

/** Adds the way out to the failure of a build in a folder. */
export function withOffer(error: unknown, offer: BuildChoice | undefined): unknown {
  if (!offer || !(error instanceof PaasError) || error instanceof CancelledError) return error;
  return withHint(error, offer.advice);
}
