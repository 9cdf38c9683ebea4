import { assertWithinLimits } from '../../env/limits.ts';
import { readSettings } from '../../env/settings.ts';
import { PaasError, withHint } from '../../lib/errors.ts';
import { plainLine } from '../../lib/text/terminal.ts';
import { type AppState, readAppState, writeAppState } from '../../state/app.ts';
import { typed } from '../../state/host.ts';
import { parentOf, type Variables } from '../../state/names.ts';
import type { Release } from '../../state/releases.ts';
import type { Attempt } from '../change/attempt.ts';
import { assertSucceeded } from '../change/failure.ts';
import { extras } from '../interfaces/extras.ts';
import { runnerOf } from '../runners/runners.ts';
import { withRandomValues } from './secrets.ts';
import { APP_JSON, readAppJson } from './source/app-json.ts';
import { planSetUp, type SetUp } from './source/heroku.ts';
import type { Source } from './source/source.ts';

/** As long as Heroku's. */
const SECRET_BYTES = 32;

function missingVariables({ app }: Attempt, { missing }: SetUp): PaasError {
  const parent = parentOf(app.name);
  const pairs = missing.map(({ name }) => `${name}=VALUE`).join(' ');
  return new PaasError(
    `${APP_JSON} requires ${missing.map(({ name }) => name).join(', ')}, which ${missing.length > 1 ? 'are' : 'is'} not set`,
    [
      ...missing.flatMap(({ name, description }) =>
        description ? `  ${name}: ${plainLine(description)}` : [],
      ),
      `Run this, then push again: ${typed(app.host, `config:set ${parent ? `${parent} --previews` : app.name} ${pairs}`)}`,
    ].join('\n'),
  );
}

/** Returns the variables that hold an add-on's URL under the name that Heroku gives it. */
async function createAddons(attempt: Attempt, { addons }: SetUp): Promise<Variables> {
  const names = addons.map(({ name }) => name);
  await extras()
    .addons.ensure(attempt, names)
    .catch((error: unknown) => {
      throw attempt.signal.aborted
        ? error
        : withHint(error, `${APP_JSON} asks for it. To pass that file over, set PAAS_HEROKU_FILES=false`);
    });
  const usual = extras().addons.variables(attempt);
  const urlOf = (name: string): string => Object.values(usual).find((url) => url.startsWith(name)) ?? '';
  return Object.fromEntries(
    addons.flatMap(({ name, variable }) =>
      usual[variable] === urlOf(name) ? [] : [[variable, urlOf(name)]],
    ),
  );
}

/** Whether the app still has no data. Only add-ons from before the first try count, since that try makes some itself. */
function noteData(attempt: Attempt, state: AppState, hasOutsideDatabase: boolean): AppState {
  if (state.setUp && state.setUp !== 'empty') return state;
  const hadAddon = !state.setUp && extras().addons.processes(attempt.app).length > 0;
  const setUp = hadAddon || hasOutsideDatabase || state.live || state.restoredAt ? 'has-data' : 'empty';
  writeAppState(attempt.app, { ...readAppState(attempt.app), setUp });
  return { ...state, setUp };
}

/** The state with what app.json adds at an app's first deploy, and the script that is yet to run. */
export async function setUpApp(
  attempt: Attempt,
  source: Source,
  before: AppState,
): Promise<{ state: AppState; script?: string }> {
  const { app, report } = attempt;
  if (!source.setsUp) return { state: before };
  const appJson = await readAppJson(source.tree, Boolean(parentOf(app.name)), report.warn);
  if (!appJson) return { state: { ...before, setUp: 'done' } };
  const given = {
    ...Object.fromEntries(source.envFile.map(({ name, text }) => [name, text])),
    ...before.config,
  };
  const plan = planSetUp(appJson, source, { ...extras().addons.variables(attempt), ...given });
  if (plan.missing.length > 0) throw missingVariables(attempt, plan);
  assertWithinLimits(plan.values);
  readSettings(plan.values);

  report.step(`Setting the app up by ${APP_JSON}`);
  const replaced = plan.replaced.filter(({ variable }) => Object.hasOwn(given, variable));
  const hasOutsideDatabase = replaced.length > 0 || Boolean(given.DATABASE_URL ?? plan.values.DATABASE_URL);
  const state = withRandomValues(
    attempt,
    noteData(attempt, before, hasOutsideDatabase),
    plan.generated,
    SECRET_BYTES,
  );
  const values = { ...plan.values, ...(await createAddons(attempt, plan)) };
  if (Object.keys(values).length > 0) report.info(`The app's config gets ${Object.keys(values).join(', ')}.`);
  for (const { name, variable } of replaced) report.info(`${variable} is set, so no ${name} is made.`);
  if (plan.unread.length > 0)
    report.warn(`these parts of ${APP_JSON} have no effect here: ${plainLine(plan.unread.join(', '))}`);
  // Such a script often loads a schema, which empties a database.
  const script = state.setUp === 'empty' ? plan.postdeploy : undefined;
  if (plan.postdeploy && state.setUp === 'has-data')
    report.warn(
      `scripts.postdeploy of ${APP_JSON} is for a new app, and this one may have data. To run it all the same: run ${app.name} ${plainLine(plan.postdeploy)}`,
    );
  return {
    script,
    state: {
      ...state,
      setUp: 'done',
      config: { ...values, ...state.config },
      scale: { ...plan.formation, ...state.scale },
    },
  };
}

/** Before the processes start, since an app may fail its health check without the schema that it loads. */
export async function runSetUpScript(attempt: Attempt, release: Release, command: string): Promise<void> {
  const { app, report } = attempt;
  report.step(`Running scripts.postdeploy of ${APP_JSON}`);
  assertSucceeded(
    'scripts.postdeploy',
    await runnerOf(app, release).runToEnd({ type: 'postdeploy', command }, attempt),
  );
  // It must not run again if this deploy fails.
  writeAppState(app, { ...readAppState(app), setUp: 'scripted' });
}
