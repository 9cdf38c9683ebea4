import { passedOver, SERVED_BY } from '../../runtimes/index.ts';
import type { Served } from '../../runtimes/runtime.ts';
import type { AppState } from '../../state/app.ts';
import type { Build } from '../../state/releases.ts';
import { viaBash } from '../as-app/launch-script.ts';
import { jobPort } from '../as-app/ports.ts';
import type { Attempt } from '../change/attempt.ts';
import { AppBuilder, type BuildInProgress } from './builder.ts';
import { fetchSubmodules } from './checkout.ts';
import { needsWholeBody, whatToServe } from './source/serving.ts';
import type { Source } from './source/source.ts';
import type { WorkTree } from './work-tree.ts';

/** Builds what has been checked out. */
export async function buildSource(
  attempt: Attempt,
  source: Source,
  state: AppState,
  workTree: WorkTree,
): Promise<Build> {
  const { tree, procfile, commit, envFile, settings, runtimes } = source;
  await fetchSubmodules(attempt, source, state.nextBuild);

  if (source.chosen) return source.chosen.build(attempt, source, state);
  if (source.offer) attempt.report.info(source.offer.advice);

  const made: BuildInProgress['made'] = { variables: {}, nodeModules: null };
  const builder = new AppBuilder({
    attempt,
    source,
    state,
    workTree,
    made,
    port: await jobPort(attempt.app),
  });
  const preflight = procfile.processes.find(({ name }) => name === 'preflight');
  if (preflight) await builder.run(viaBash(preflight.command), { PROC_TYPE: 'preflight' }, 'preflight');

  const others = settings.PAAS_RUNTIME ? [] : passedOver(tree, runtimes);
  if (others.length > 0) {
    const all = [...others, ...runtimes.map(({ name }) => name)].join();
    attempt.report.info(
      `There are also files for ${others.join(' and ')}. To build with all, set PAAS_RUNTIME=${all}`,
    );
  }
  const offers: Served[] = [];
  for (const runtime of runtimes) {
    attempt.report.step(`Building with ${runtime.name}`);
    const offer = await runtime.build(builder);
    if (offer && (!procfile.appServer || runtime === SERVED_BY[procfile.appServer.kind])) offers.push(offer);
  }
  const served = whatToServe(source, offers, attempt.report);
  const web = served.processes.find(({ kind }) => kind === 'web');
  if (web && (await needsWholeBody(source, web.command))) builder.provide({ PAAS_BUFFER_REQUESTS: 'true' });
  return {
    id: state.nextBuild,
    commit,
    appDir: tree.folder,
    envFile,
    ...made,
    profile: tree.has('.profile'),
    ...served,
  };
}
