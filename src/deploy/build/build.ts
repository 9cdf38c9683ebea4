import { BUILD_SETTINGS } from '../../env/settings.ts';
import { buildsAssets, SERVED_BY } from '../../runtimes/index.ts';
import { builtSite } from '../../runtimes/javascript/build-output.ts';
import { isCertain, leavesWebToRuntime, type Served, type Start } from '../../runtimes/runtime.ts';
import { checkAptfile, providePackages } from '../../runtimes/versions/packages.ts';
import type { AppState } from '../../state/app.ts';
import { type Build, liveRecord } from '../../state/releases.ts';
import { viaBash } from '../as-app/launch-script.ts';
import { jobPort } from '../as-app/ports.ts';
import type { Attempt } from '../change/attempt.ts';
import { extras } from '../interfaces/extras.ts';
import { AppBuilder, type BuildInProgress } from './builder.ts';
import { fetchSubmodules } from './checkout.ts';
import { APP_JSON } from './source/app-json.ts';
import { NothingToRun, procfileLine, soleGuess, withoutExec } from './source/guesses.ts';
import { followsHeroku, HOOKS, profileScripts } from './source/heroku.ts';
import { omissionKey, omissionsOf, omissionText, otherWaysToBuild } from './source/passed-over.ts';
import { mayBuildSite, needsWholeBody, whatToServe } from './source/serving.ts';
import type { Source } from './source/source.ts';
import type { WorkTree } from './work-tree.ts';

/** Builds what has been checked out. */
export async function buildSource(
  attempt: Attempt,
  source: Source,
  state: AppState,
  workTree: WorkTree,
): Promise<Build> {
  await fetchSubmodules(attempt, source, state.nextBuild);
  const told = await tellOmissions(attempt, source, state);
  const build = await (source.chosen?.build(attempt, source, state) ??
    buildInFolder(attempt, source, state, workTree));
  const config = BUILD_SETTINGS.flatMap((name) =>
    state.config[name] !== undefined ? [[name, state.config[name]] as const] : [],
  );
  return { ...build, config: Object.fromEntries(config), ...(told.length > 0 && { told }) };
}

/** Names each file that has no effect, unless the live release has it as it is. Returns what is now known. */
async function tellOmissions({ app, report }: Attempt, source: Source, state: AppState): Promise<string[]> {
  const known = liveRecord(app, state)?.release.build.told ?? [];
  const keys = new Set<string>();
  for (const one of await omissionsOf(source)) {
    const key = omissionKey(source, one);
    keys.add(key);
    if (!known.includes(key) && !(one.file === APP_JSON && source.setsUp))
      report.warn(omissionText(source, one));
  }
  otherWaysToBuild(source).forEach(report.info);
  return [...keys];
}

async function runHook(builder: AppBuilder, file: string): Promise<void> {
  if (!builder.tree.has(file) || !followsHeroku(builder)) return;
  const cache = builder.cache('hooks', []);
  if (!cache.ready) await cache.fill(async () => {});
  // Heroku's buildpack makes it executable too.
  const argv = viaBash(`chmod +x ${file} && ${file}`);
  await builder.run(argv, { BUILD_DIR: builder.folder, CACHE_DIR: cache.folder }, file);
}

function tellStart({ report }: AppBuilder, { command = '', shown = withoutExec(command), why }: Start): void {
  report.info(`No Procfile names a process, so web runs: ${shown}`);
  report.info(`That is because ${why}.`);
}

async function guessedCommand(builder: AppBuilder, { tree, guesses, runtimes }: Source): Promise<string> {
  const found = (await builder.guess?.afterBuild?.(builder)) ?? guesses;
  const guess = soleGuess(found);
  if (!guess?.command) throw new NothingToRun(tree, found, runtimes);
  tellStart(builder, guess);
  return guess.command;
}

async function buildInFolder(
  attempt: Attempt,
  source: Source,
  state: AppState,
  workTree: WorkTree,
): Promise<Build> {
  const { app, record, report } = attempt;
  const { tree, procfile, commit, envFile, runtimes } = source;
  const progress: BuildInProgress = {
    ...{
      attempt,
      source,
      state,
      workTree,
      port: await jobPort(app),
      made: { variables: {}, nodeModules: null },
    },
    toolchains:
      app.host.toolchains && (await extras().toolchainsFor(attempt, state.cacheEpoch === record.number)),
  };
  const builder = new AppBuilder(progress);
  progress.packages = await providePackages(builder);
  await checkAptfile(builder);
  const preflight = procfile.processes.find(({ name }) => name === 'preflight');
  if (preflight) await builder.run(viaBash(preflight.command), { PROC_TYPE: 'preflight' }, 'preflight');
  await runHook(builder, HOOKS.before);

  const offers: Served[] = [];
  for (const [index, { runtime, plan }] of runtimes.entries()) {
    report.step(`Building with ${runtime.name}`);
    progress.hasMoreRuntimes = index < runtimes.length - 1;
    const offer = await plan.build(builder);
    if (offer && (!procfile.appServer || runtime === SERVED_BY[procfile.appServer.kind])) offers.push(offer);
  }
  if (runtimes.length === 0) await builder.buildStep(async () => {});
  await runHook(builder, HOOKS.after);

  const site =
    mayBuildSite(source) && !builder.guess ? builtSite(tree, await builder.writtenFiles(), false) : undefined;
  if (site !== undefined) offers.push({ site });
  const served = await whatToServe(source, offers, report, () => guessedCommand(builder, source));
  const web = served.processes.find(({ kind }) => kind === 'web');
  const spelledOut = runtimes.findLast(({ plan }) => isCertain(plan.web))?.plan.web;
  if (spelledOut && leavesWebToRuntime(procfile)) tellStart(builder, spelledOut);
  if (!web && builder.guess?.command && !runtimes.every(buildsAssets))
    report.warn(
      `only the site is served, and no process runs. To run the app, add a Procfile with: ${procfileLine(builder.guess)}`,
    );
  if (web && (await needsWholeBody(source, web.command))) builder.provide({ PAAS_BUFFER_REQUESTS: 'true' });
  // A hook may have written some.
  const hasScripts = profileScripts(source).length > 0 || Object.values(HOOKS).some((file) => tree.has(file));
  return {
    ...{ id: state.nextBuild, commit, appDir: tree.folder, envFile, ...progress.made, ...served },
    profile: tree.has('.profile'),
    ...(hasScripts && followsHeroku(source) && { profileFolder: true }),
  };
}
