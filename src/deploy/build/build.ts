import { PaasError } from '../../errors.ts';
import { chooseRuntimes, passedOver, SERVED_BY } from '../../runtimes/index.ts';
import type { App, AppState } from '../../state/app.ts';
import type { Build } from '../../state/releases.ts';
import { exec } from '../../system/exec.ts';
import { jobPort } from '../formation.ts';
import type { Attempt } from '../history.ts';
import { viaBash } from '../scripts.ts';
import { AppBuilder } from './builder.ts';
import { fetchSubmodules } from './checkout.ts';
import type { Source } from './source.ts';

/** Builds what has been checked out. */
export async function buildSource(attempt: Attempt, source: Source, state: AppState): Promise<Build> {
  const { tree, procfile, commit, envFile, settings } = source;
  const runtimes = chooseRuntimes(tree, procfile, settings.PAAS_RUNTIME);
  await fetchSubmodules(attempt, source, state.nextBuild);

  const builder = new AppBuilder(attempt, source, state, await jobPort(attempt.app));
  const preflight = procfile.processes.find(({ name }) => name === 'preflight');
  if (preflight) await builder.run(viaBash(preflight.command), { PROC_TYPE: 'preflight' }, 'preflight');

  const others = settings.PAAS_RUNTIME ? [] : passedOver(tree, runtimes);
  if (others.length > 0) {
    const all = [...others, ...runtimes.map(({ name }) => name)].join();
    attempt.report.info(
      `There are also files for ${others.join(' and ')}. To build with all, set PAAS_RUNTIME=${all}`,
    );
  }
  let runtimeWeb: string | undefined;
  for (const runtime of runtimes) {
    attempt.report.step(`Building with ${runtime.name}`);
    const web = await runtime.build(builder);
    if (!procfile.appServer || runtime === SERVED_BY[procfile.appServer.kind]) runtimeWeb = web ?? runtimeWeb;
  }
  const { variables, nodeModules } = builder;
  return {
    id: state.nextBuild,
    commit,
    appDir: tree.folder,
    envFile,
    variables,
    nodeModules,
    profile: tree.has('.profile'),
    ...whatToServe(source, runtimeWeb),
  };
}

function whatToServe(
  { tree, procfile, settings }: Source,
  runtimeWeb?: string,
): Pick<Build, 'processes' | 'staticPaths'> {
  const { processes, staticPaths, appServer } = procfile;
  const declared = staticPaths.length > 0 || processes.some(({ kind }) => kind !== 'task');
  if (runtimeWeb && (appServer || !declared)) {
    return { processes: [{ name: 'web', kind: 'web', command: runtimeWeb }, ...processes], staticPaths };
  }
  if (declared || settings.NGINX_STATIC_PATHS?.some(({ url }) => url === ''))
    return { processes, staticPaths };
  if (tree.has('index.html')) return { processes, staticPaths: [{ url: '', folder: '' }] };
  throw new PaasError(
    'there is nothing to run: no process in a Procfile, no start script and no index.html',
    'Add a file named Procfile with a line such as: web: ./server',
  );
}

/** Without this, a power cut could leave the state naming a build whose files are empty. It overlaps the app's boot. */
export function flushBuild(app: App): Promise<unknown> {
  const flushed = exec(['sync', '--file-system', app.paths.builds]);
  flushed.catch(() => {});
  return flushed;
}
