import { plainLine } from '../../../lib/text/terminal.ts';
import { shellJoin } from '../../../lib/text/shell.ts';
import { mountText } from '../../../nginx/routing.ts';
import { type AppSource, isCertain, leavesWebToRuntime, type Start } from '../../../runtimes/runtime.ts';
import type { AppState } from '../../../state/app.ts';
import { parentOf, type Variables } from '../../../state/names.ts';
import type { ProcessType } from '../../../state/releases.ts';
import type { Described, Say } from '../../interfaces/build-method.ts';
import { type Addressed, mountsOf } from '../../plan/address.ts';
import { defaultCount } from '../../plan/scale.ts';
import { APP_JSON, readAppJson } from './app-json.ts';
import { soleGuess } from './guesses.ts';
import { followsHeroku, HOOKS, planSetUp, setsUp } from './heroku.ts';
import type { HowToBuild } from './how-to-build.ts';
import { omissionsOf, omissionText, otherWaysToBuild } from './passed-over.ts';
import { mayBuildSite, namesWhatToServe } from './serving.ts';

/** What a push of a commit does, as far as its files tell. This is the JSON of `check` and `plan`, so null stands for "none". */
export interface PushPlan {
  runtimes: { name: string; why: string; version: string | null; versionFrom: string | null }[];
  packages: string[];
  build: string[];
  /** A `command` of null is one that only the build can tell. */
  processes: {
    name: string;
    kind: string;
    command: string | null;
    /** The same in short. */
    shown: string | null;
    why: string;
    schedule: string | null;
    count: number | null;
  }[];
  static: { url: string; folder: string }[];
  containers: {
    kind: string;
    files: string[];
    services: Described['services'];
    web: string | null;
    port: number | null;
    why: string | null;
  } | null;
  addons: string[];
  names: string[];
  /** The variables that app.json gives a new app. */
  sets: string[];
  /** Variables without which the push fails. */
  needs: string[];
  passedOver: string[];
  unchecked: string[];
}

/** What the plan depends on beside the commit. */
export interface Surroundings extends Pick<AppState, 'scale' | 'setUp' | 'containers'> {
  app: Addressed;
  /** The add-ons that the app has. */
  addons: string[];
  /** Those of ENV, of config and of add-ons. */
  variables: Variables;
  environment: Variables;
}

type Chosen = AppSource & HowToBuild;

function buildSteps(source: Chosen): string[] {
  const { tree, procfile, runtimes, chosen, buildCommand: own } = source;
  if (chosen) return [];
  const hook = (file: string): string[] => (tree.has(file) && followsHeroku(source) ? [file] : []);
  return [
    ...(tree.has('Aptfile') ? ['(check the Aptfile against the server)'] : []),
    ...procfile.processes.flatMap(({ name, command }) => (name === 'preflight' ? command : [])),
    ...hook(HOOKS.before),
    ...runtimes.flatMap(({ plan }) => [
      ...(plan.install ? [plan.install] : []),
      ...(own ? [] : plan.steps.map(shellJoin)),
    ]),
    ...(own ? [own] : []),
    ...hook(HOOKS.after),
  ];
}

/** The web process that the Procfile does not name. */
function impliedWeb(source: Chosen): Start | undefined {
  const { procfile, runtimes, guesses, chosen } = source;
  if (chosen)
    return chosen.kind === 'dockerfile' && leavesWebToRuntime(procfile)
      ? { why: "the image's command" }
      : undefined;
  if (!procfile.appServer && !leavesWebToRuntime(procfile)) return undefined;
  const starts = runtimes.flatMap(({ plan }) => plan.web ?? []);
  const [certain, likely, guess] = [starts.findLast(isCertain), starts.at(-1), soleGuess(guesses)];
  return (
    certain ??
    (likely && guess
      ? { why: `${likely.why}, or else ${guess.shown ?? guess.command ?? guess.why}` }
      : (likely ?? guess ?? (mayBuildSite(source) ? { why: 'the site that the build makes' } : undefined)))
  );
}

export async function planPush(source: Chosen, around: Surroundings, say: Say): Promise<PushPlan> {
  const { tree, procfile, settings, chosen } = source;
  const described = await chosen?.check(source, { ...around, earlier: around.containers }, say);
  const isFirst = setsUp(source, around);
  const appJson = isFirst ? await readAppJson(tree, Boolean(parentOf(around.app.name)), say.warn) : undefined;
  const setUp = appJson && planSetUp(appJson, source, around.variables);

  const web = impliedWeb(source);
  const types: (Omit<ProcessType, 'command'> & Start)[] = [
    ...(web ? [{ name: 'web', kind: 'web' as const, ...web }] : []),
    ...procfile.processes
      .filter(({ name }) => name !== 'preflight')
      .map((type) => ({ ...type, why: 'Procfile' })),
    ...(setUp?.postdeploy
      ? [{ name: 'once', kind: 'task' as const, command: setUp.postdeploy, why: APP_JSON }]
      : []),
  ];
  const isSite = !chosen && !web && !namesWhatToServe(source);
  const omissions = (await omissionsOf(source)).filter(({ file }) => !(isFirst && file === APP_JSON));
  return {
    runtimes: source.runtimes.map(({ runtime: { name }, why, plan: { version } }) => ({
      ...{ name, why, version: version?.text ?? null, versionFrom: version?.source ?? null },
    })),
    packages: chosen ? [] : (settings.PAAS_PACKAGES ?? []),
    build: buildSteps(source),
    processes: (chosen?.kind === 'compose' ? [] : types).map(
      ({ name, kind, command = null, shown = command, why, schedule = null }) => ({
        ...{ name, kind, command, shown, why, schedule },
        count:
          kind === 'web' || kind === 'worker'
            ? (around.scale[name] ?? defaultCount(name, settings, setUp?.formation[name]))
            : null,
      }),
    ),
    static: isSite ? [{ url: '', folder: '' }] : procfile.staticPaths,
    containers:
      chosen && described
        ? {
            kind: chosen.kind,
            files: chosen.files,
            services: described.services,
            web: described.web ?? null,
            port: described.port ?? null,
            why: described.why ?? null,
          }
        : null,
    addons: [
      ...new Set([
        ...around.addons,
        ...(settings.PAAS_ADDONS ?? []),
        ...(setUp?.addons ?? []).map(({ name }) => name),
      ]),
    ].sort(),
    names: mountsOf(around.app, settings).map(mountText),
    sets: setUp ? [...Object.keys(setUp.values), ...setUp.generated] : [],
    needs: [...(setUp?.missing ?? []).map(({ name }) => name), ...(described?.needs ?? [])],
    passedOver: [
      ...otherWaysToBuild(source),
      ...omissions.map((one) => omissionText(source, one)),
      ...(setUp?.unread.length
        ? [`${APP_JSON} has parts with no effect here: ${setUp.unread.join(', ')}`]
        : []),
    ],
    unchecked: described?.unchecked ? [described.unchecked] : [],
  };
}

/** One line for each fact, so that two plans can be compared line by line. */
export function planLines(plan: PushPlan): string[] {
  const { containers } = plan;
  const listing = (label: string, items: string[]): string[][] =>
    items.length > 0 ? [[label, items.join(', ')]] : [];
  const rows = [
    ...plan.runtimes.map(({ name, why, version, versionFrom }) => [
      'Runtime',
      `${name}, because of ${why}; ${version ? `version ${version}, as ${versionFrom} asks` : 'no version is asked for'}`,
    ]),
    ...(containers ? [['Runtime', `${containers.kind}, from ${containers.files.join(' and ')}`]] : []),
    ...listing('Packages', plan.packages),
    ...plan.build.map((step) => ['Build', step]),
    ...(containers?.kind === 'compose' ? containers.services : []).map(({ name, from, command }) => [
      'Service',
      `${name}, from ${from}${command ? `: ${command}` : ''}`,
    ]),
    ...(containers?.why ? [['Web', containers.why]] : []),
    ...(containers?.web
      ? [['Port', String(containers.port ?? 'the one that the image exposes, or else $PORT')]]
      : []),
    ...plan.processes.map(({ name, kind, shown: command, why, schedule, count }) => [
      kind === 'task' ? 'Task' : 'Process',
      `${name}${schedule ? ` at ${schedule}` : count === null || count === 1 ? '' : ` x${count}`}: ${command === null ? why : why === 'Procfile' ? command : `${command}  # ${why}`}`,
    ]),
    ...plan.static.map(({ url, folder }) => ['Static', `${url || '/'} from ${folder || 'the top folder'}`]),
    ...listing('Add-ons', plan.addons),
    ...listing('Names', plan.names),
    ...listing('Sets', plan.sets),
    ...listing('Needs', plan.needs),
    ...plan.passedOver.map((text) => ['Passed over', text]),
    ...plan.unchecked.map((text) => ['Not checked', text]),
  ];
  return rows.map(([label = '', text = '']) => label.padEnd(13) + plainLine(text));
}
