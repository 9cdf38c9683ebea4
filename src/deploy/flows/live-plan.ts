import { BUILD_SETTINGS } from '../../env/settings.ts';
import {
  type App,
  appExists,
  type AppState,
  newAppState,
  readAppState,
  withOwnData,
} from '../../state/app.ts';
import type { Variables } from '../../state/names.ts';
import { type EnvEntry, liveRecord, type Release } from '../../state/releases.ts';
import { appEnvironment } from '../build/environment.ts';
import type { Past } from '../build/source/how-to-build.ts';
import { planPush, type PushPlan, type Surroundings } from '../build/source/push-plan.ts';
import { readSource } from '../build/source/source.ts';
import { extras } from '../interfaces/extras.ts';

export interface LivePlan {
  release: number;
  /** Empty for a ready image, which has no plan. */
  commit: string;
  plan: PushPlan | null;
}

/** All that `paas diff` needs to plan the next push as the server would. */
export interface DiffInputs extends Omit<Surroundings, 'variables' | 'environment'>, Past {
  isOldApp: boolean;
  /** With the add-ons' variables. */
  config: Variables;
  current: (LivePlan & { envFile: EnvEntry[] }) | null;
}

function surroundingsOf(
  app: App,
  { scale, setUp, containers }: AppState,
): Omit<Surroundings, 'variables' | 'environment'> {
  const { domain, nginx } = app.host;
  return {
    app: {
      name: app.name,
      host: { domain, nginx: { httpPort: nginx.httpPort, httpsPort: nginx.httpsPort } },
    },
    addons: extras()
      .addons.processes(app)
      .map(({ type }) => type),
    ...{ scale, setUp, containers },
  };
}

/** A build setting that was changed since the build has not taken effect. */
function configInForce({ config, build }: Release): Variables {
  const others = Object.entries(config).filter(([name]) => !BUILD_SETTINGS.includes(name));
  return build.config ? { ...Object.fromEntries(others), ...build.config } : config;
}

/** Worked out again from the commit, by the code that plans a checkout. */
export async function livePlan(app: App): Promise<LivePlan | undefined> {
  const state = readAppState(app);
  const live = liveRecord(app, state);
  if (!live) return undefined;
  const { number, commit, release } = live;
  if (!commit) return { release: number, commit, plan: null };
  const [target, config, silence] = [withOwnData(app), configInForce(release), (): void => {}];
  const source = await readSource(target, commit, { ...state, config }, silence);
  const environment = appEnvironment(target, { ...source, variables: {} }, config);
  const own = [...Object.keys({ ...release.addons, ...config }), ...source.envFile.map(({ name }) => name)];
  const variables = Object.fromEntries(Object.entries(environment).filter(([name]) => own.includes(name)));
  const around = { ...surroundingsOf(app, state), variables, environment };
  return { release: number, commit, plan: await planPush(source, around, { warn: silence, note: silence }) };
}

export async function diffInputs(app: App): Promise<DiffInputs> {
  const state = appExists(app) ? readAppState(app) : newAppState();
  const current = state.live && (await livePlan(app));
  const { live, restoredAt, branch } = state;
  return {
    ...{ ...surroundingsOf(app, state), live, restoredAt, branch, isOldApp: !state.generation },
    config: { ...extras().addons.variables(withOwnData(app)), ...state.config },
    current: current ? { ...current, envFile: liveRecord(app, state)?.release.build.envFile ?? [] } : null,
  };
}
