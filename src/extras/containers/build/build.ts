import { appEnvironment } from '../../../deploy/build/environment.ts';
import type { Attempt } from '../../../deploy/change/attempt.ts';
import type { CommitSource } from '../../../deploy/interfaces/build-method.ts';
import { PaasError, withHint } from '../../../lib/errors.ts';
import { isWithin } from '../../../lib/text/paths.ts';
import type { Procfile } from '../../../procfile/interpret.ts';
import { type AppSource, leavesWebToRuntime } from '../../../runtimes/runtime.ts';
import type { AppState } from '../../../state/app.ts';
import { APP_IMAGE, type Containers, type Image } from '../../../state/containers.ts';
import type { Variables } from '../../../state/names.ts';
import type { Build, ProcessType } from '../../../state/releases.ts';
import type { Recipe } from '../dockerfile/recipe.ts';
import { assertContainersAllowed } from '../podman/engine.ts';
import { dropCacheMounts } from '../podman/store.ts';
import { Bases } from './bases.ts';
import type { ContainerChoice } from './choice.ts';
import { buildImage, namedArguments } from './dockerfile.ts';

/** The web process of an image that runs its own command. */
export const IMAGE_COMMAND: ProcessType = { name: 'web', kind: 'web', command: '' };

/** What the base images of languages start, which is no server. */
const INTERPRETER = /^(\S*\/)?(node|python3?|bash|sh|irb|jshell|iex|bun|deno|php -a)$/;

/** A build of these images, with no commit and no processes. */
export function imageBuild(id: number, containers: Containers): Build {
  // So that ENV can add to it.
  const PATH = containers.images[APP_IMAGE]?.variables.PATH;
  return {
    ...{ id, commit: '', appDir: '', envFile: [], variables: PATH ? { PATH } : ({} as Variables) },
    ...{ nodeModules: null, profile: false, processes: [], staticPaths: [], containers },
  };
}

export function assertProcfileFits({ appServer }: Procfile): void {
  if (appServer)
    throw new PaasError(
      `the Procfile's ${appServer.kind} needs a runtime of paas, and an image brings its own server`,
      'Name its command as web, or leave that to the CMD.',
    );
}

const ownCommand = ({ command, entrypoint }: Image): string =>
  (command.length > 0 ? command : entrypoint).join(' ').replace(/^\/bin\/sh -c /, '');

/** A Procfile with other entries may be all there is to run, or may leave `web` to the image. */
function servesByItself({ procfile, settings }: CommitSource, image: Image): boolean {
  if (procfile.processes.some(({ kind }) => kind === 'web')) return false;
  if (leavesWebToRuntime(procfile) || settings.PAAS_CONTAINER_PORT) return true;
  const own = ownCommand(image);
  if (!own || procfile.processes.some((type) => type.command === own)) return false;
  return image.exposed.length > 0 || !INTERPRETER.test(own);
}

export const recipeOf = ({ tree, settings }: AppSource, { files: [file = ''] }: ContainerChoice): Recipe => ({
  context: tree.folder,
  file: tree.fullPath(file),
  target: settings.PAAS_BUILD_TARGET,
  args: {},
});

export const passedOverNote = ({ passedOver }: ContainerChoice): string | undefined =>
  passedOver &&
  `${passedOver.join(' and ')} builds nothing, so it is taken to be for development. To deploy it instead, set PAAS_RUNTIME=compose`;

/** Builds what has been checked out. */
export async function buildImages(
  attempt: Attempt,
  source: CommitSource,
  choice: ContainerChoice,
  state: AppState,
): Promise<Build> {
  const { app, report } = attempt;
  const { tree, commit, envFile, procfile, settings } = source;
  assertContainersAllowed(app);
  const variables = appEnvironment(attempt, { ...source, variables: {} }, state.config);
  const isAfresh = state.cacheEpoch === attempt.record.number;
  if (isAfresh) await dropCacheMounts(app);
  const workshop = {
    attempt,
    commit,
    top: tree.within(''),
    state,
    variables,
    bases: new Bases(attempt, isAfresh),
  };
  const fromCommit = { commit, envFile, appDir: tree.folder };
  if (choice.kind === 'compose') {
    const { buildServices } = await import('./compose.ts');
    return { ...imageBuild(state.nextBuild, await buildServices(workshop, source, choice)), ...fromCommit };
  }

  assertProcfileFits(procfile);
  if (procfile.processes.some(({ name }) => name === 'preflight'))
    report.warn('preflight is not run: there is no image yet to run it in.');
  const recipe = { ...recipeOf(source, choice), args: namedArguments(settings, variables, report.warn) };
  const advice = passedOverNote(choice);
  if (advice) report.info(advice);
  const image = await buildImage(workshop, recipe, `Building ${recipe.file}`).catch((error: unknown) => {
    throw advice && error instanceof PaasError && !attempt.signal.aborted ? withHint(error, advice) : error;
  });
  const isOnlyInterpreter = INTERPRETER.test(ownCommand(image)) && leavesWebToRuntime(procfile);
  if (isOnlyInterpreter)
    report.warn(`the image's command is only ${ownCommand(image)}. Name the server in a CMD.`);
  const code = image.volumes.find((path) => isWithin(path, image.folder));
  if (code)
    report.warn(
      `the VOLUME ${code} lasts, and holds the working folder. Code that a later image has there is not used.`,
    );
  return {
    ...imageBuild(state.nextBuild, {
      kind: 'dockerfile',
      isNamed: choice.isNamed,
      images: { [APP_IMAGE]: image },
    }),
    ...fromCommit,
    processes: [...(servesByItself(source, image) ? [IMAGE_COMMAND] : []), ...procfile.processes],
    staticPaths: procfile.staticPaths,
  };
}
