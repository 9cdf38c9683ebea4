import { CancelledError, PaasError, withHint } from '../../../lib/errors.ts';
import { buildsAssets, chooseRuntimes, type Detected, detectRuntimes } from '../../../runtimes/index.ts';
import { type AppSource, type Guess, isCertain, type RuntimePlan } from '../../../runtimes/runtime.ts';
import type { AppState } from '../../../state/app.ts';
import type { BuildChoice, BuildMethod } from '../../interfaces/build-method.ts';
import { extras } from '../../interfaces/extras.ts';
import { NothingToRun, soleGuess, startScript, withoutExec } from './guesses.ts';
import { mayBuildSite, namesWhatToServe } from './serving.ts';

export type Planned = Detected & { plan: RuntimePlan };

/** One of `chosen` and `runtimes` builds the app. */
export interface HowToBuild {
  runtimes: Planned[];
  /** Those that the commit has files for, and that do not build it. */
  otherRuntimes: Detected[];
  /** For a build that finds nothing to serve. */
  guesses: Guess[];
  chosen?: BuildChoice;
  /** The choice that was passed over. */
  offer?: BuildChoice;
  /** Whether that is taken after all, if the build finds nothing to serve. */
  fallsBack?: boolean;
}

/** As much of an app's state as decides how it is built. A new app has none of it. */
export type Past = Partial<Pick<AppState, 'containers' | 'restoredAt' | 'branch'>> & { live?: unknown };

/** Such an app never turns into containers by itself, nor in a restore. */
const runsInFolder = ({ live, restoredAt, branch, containers }: Past): boolean =>
  Boolean(live ?? (restoredAt && branch)) && !containers;

async function firstChoice(
  ask: (method: BuildMethod) => Promise<BuildChoice | undefined>,
): Promise<BuildChoice | undefined> {
  for (const method of extras().builders) {
    const choice = await ask(method);
    if (choice) return choice;
  }
  return undefined;
}

async function planned(source: AppSource, detected: Detected[]): Promise<Planned[]> {
  const all: Planned[] = [];
  for (const one of detected) all.push({ ...one, plan: await one.runtime.plan(source) });
  return all;
}

async function guessesOf(source: AppSource, runtimes: Detected[]): Promise<Guess[]> {
  const inOrder = [...runtimes.filter(buildsAssets), ...runtimes.filter((one) => !buildsAssets(one))];
  const all = await Promise.all(inOrder.map(async ({ runtime }) => (await runtime.guess?.(source)) ?? []));
  return all.findLast((guesses) => guesses.length > 0) ?? [];
}

const mayServe = (runtimes: Planned[]): boolean => runtimes.some(({ plan }) => plan.web);

/** start.sh, or else what the runtimes find. If that is nothing, each of `others` is tried in their place. */
async function guessStart(
  source: AppSource,
  runtimes: Planned[],
  others: Detected[],
): Promise<Pick<HowToBuild, 'runtimes' | 'guesses'>> {
  const script = await startScript(source.tree);
  if (script)
    return {
      runtimes: runtimes.length > 0 ? runtimes : await planned(source, others.slice(0, 1)),
      guesses: [script],
    };
  const guesses = await guessesOf(source, runtimes);
  for (const other of guesses.length > 0 || mayServe(runtimes) ? [] : others) {
    const tried = { runtimes: await planned(source, [other]), guesses: await guessesOf(source, [other]) };
    if (tried.guesses.length > 0 || mayServe(tried.runtimes)) return tried;
  }
  return { runtimes, guesses };
}

/** What the files spell out goes first, then a Dockerfile or a Compose file, and only then a guess. */
export async function chooseHowToBuild(source: AppSource, past: Past): Promise<HowToBuild> {
  const { tree, settings } = source;
  const inContainers = { runtimes: [], otherRuntimes: [], guesses: [] };
  const chosen = await firstChoice((method) => method.demanded(source, past.containers));
  if (chosen) return { ...inContainers, chosen };
  const offer = settings.PAAS_RUNTIME ? undefined : await firstChoice((method) => method.offered(source));
  try {
    const detected = settings.PAAS_RUNTIME ? [] : await detectRuntimes(source);
    const othersThan = (runtimes: Detected[]): Detected[] =>
      detected.filter((one) => !runtimes.some(({ runtime }) => runtime === one.runtime));
    const usual = await planned(source, await chooseRuntimes(source, detected));
    const plain = { runtimes: usual, otherRuntimes: othersThan(usual), guesses: [], offer };
    if (namesWhatToServe(source) || tree.has('index.html') || usual.some(({ plan }) => isCertain(plan.web)))
      return plain;

    if (offer && !runsInFolder(past) && !(detected.length > 0 && (await offer.isForDevelopment(source))))
      return mayServe(usual) ? { ...plain, fallsBack: true } : { ...inContainers, chosen: offer };
    const { runtimes, guesses } = await guessStart(source, usual, plain.otherRuntimes);
    if (!mayServe(runtimes) && !soleGuess(guesses) && !mayBuildSite({ ...source, runtimes }))
      throw new NothingToRun(tree, guesses, detected);
    return { runtimes, otherRuntimes: othersThan(runtimes), guesses, offer };
  } catch (error) {
    throw withOffer(error, offer);
  }
}

/** Adds the way out to the failure of a build in a folder. */
export function withOffer(error: unknown, offer: BuildChoice | undefined): unknown {
  if (!offer || !(error instanceof PaasError) || error instanceof CancelledError) return error;
  return withHint(error, offer.advice);
}

/** For a web process that did not come up, if paas has chosen its command. */
export function withStartHint(error: PaasError, source: AppSource & HowToBuild): PaasError {
  const { guesses, runtimes, buildCommand, chosen } = source;
  if (chosen || namesWhatToServe(source)) return error;
  if (buildCommand)
    withHint(
      error,
      "paas starts what the runtime's own build step makes. If PAAS_BUILD_COMMAND makes another program, name that in a Procfile.",
    );
  const { command, shown } = (!mayServe(runtimes) && soleGuess(guesses)) || {};
  if (command && !shown)
    withHint(error, `If the app is no web server, add a Procfile with: worker: ${withoutExec(command)}`);
  return error;
}
