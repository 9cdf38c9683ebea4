import { asApp } from '../../../deploy/as-app/app-user.ts';
import type { Attempt } from '../../../deploy/change/attempt.ts';
import { assertSucceeded, CommandFailed } from '../../../deploy/change/failure.ts';
import { nameProblem } from '../../../env/limits.ts';
import type { Settings } from '../../../env/settings.ts';
import { gitCommand } from '../../../host/git/repo.ts';
import type { Tree } from '../../../host/git/tree.ts';
import { PaasError } from '../../../lib/errors.ts';
import { exec, tryExec } from '../../../lib/system/exec.ts';
import { digest } from '../../../lib/text/digest.ts';
import { fullReference } from '../../../lib/text/image-reference.ts';
import type { Write } from '../../../lib/text/reporter.ts';
import type { Warn } from '../../../lib/text/user-file.ts';
import type { App, AppState } from '../../../state/app.ts';
import { HIGHEST_ID, type Image } from '../../../state/containers.ts';
import type { Variables } from '../../../state/names.ts';
import { workingFolder } from '../../../state/paths.ts';
import { NO_GIT_FOLDER } from '../dockerfile/copy.ts';
import { inContext, type Recipe, secretsFor, translate } from '../dockerfile/recipe.ts';
import { INLINE_CONTEXT, NO_STEPS, type Translation } from '../dockerfile/scope.ts';
import { HOST_ADDRESS, HOST_NAMES, seenFromContainer } from '../plan/network.ts';
import { ensureEngine, steersPodman } from '../podman/engine.ts';
import { addImages } from '../podman/store.ts';
import type { Bases } from './bases.ts';
import { Contexts } from './contexts.ts';
import { describeImage } from './describe.ts';
import { noteInUse } from './in-use.ts';
import { registryHint } from './pull.ts';

const STEP_ID = /^--> (?:Using cache )?([0-9a-f]{11,64})$/gm;

function failureHint(app: App, said: string): string | undefined {
  const last = said.trim().split('\n').at(-1) ?? '';
  if (/(chown|ownership).*invalid argument/i.test(said))
    return `A container's ids end at ${HIGHEST_ID}. Use a lower one, or tar --no-same-owner.`;
  if (/not a git repository/i.test(said)) return NO_GIT_FOLDER;
  if (/only supports|not supported|unknown flag/i.test(last)) return "The server's podman lacks that option.";
  return /docker:\/\/|manifest/.test(last) ? registryHint(app, last) : undefined;
}

export interface Workshop {
  attempt: Attempt;
  commit: string;
  top: Tree;
  state: AppState;
  /** The app's. They reach the build only as the arguments and secrets that name them. */
  variables: Variables;
  bases: Bases;
}

/** A checkout has the time of its commit, and podman 5 repeats a step if a file that it mounts has another time than before. */
async function keepTimes(
  { attempt: { app, signal }, commit, state }: Workshop,
  paths: string[],
): Promise<void> {
  for (const path of paths.filter(Boolean).sort()) {
    signal.throwIfAborted();
    const changed = await exec(
      gitCommand(
        app.paths.repo,
        '--literal-pathspecs',
        'log',
        '-1',
        '--first-parent',
        '--format=@%ct',
        commit,
        '--',
        path,
      ),
    );
    const file = workingFolder(app.paths, { id: state.nextBuild, appDir: path });
    if (changed)
      await tryExec(asApp(app, ['find', file, '-exec', 'touch', '-h', '-d', changed.trim(), '{}', '+']), {
        cwd: '/',
      });
  }
}

/** One run of `podman build`. Returns the id of the image. Without `stage` that is the last, which gets the recipe's name. */
async function runBuild(
  { attempt, state, variables }: Workshop,
  recipe: Recipe,
  { folder, ignore, contexts }: { folder: string; ignore: string; contexts: Contexts },
  translation: Translation,
  stage?: string,
): Promise<string> {
  const { app, report, record } = attempt;
  const secrets = secretsFor(translation, recipe, variables);
  const inline = Object.entries(translation.inlineFiles).map(([path, text]) => [`inline/${path}`, text]);
  const files = {
    Dockerfile: translation.text,
    // Given no pattern at all, podman would read the context's own file.
    ignore: `.paas-matches-nothing\n${ignore}`,
    ...Object.fromEntries([...inline, ...secrets.map(([, value], index) => [`secret-${index}`, value])]),
  } as Variables;
  const passed = Object.keys(recipe.args).filter(
    (name) => translation.args.includes(name) || /_proxy$/i.test(name),
  );
  const args = (own: string): string[] => [
    // OCI's format has no HEALTHCHECK and no SHELL.
    ...[
      'build',
      '--format=docker',
      '--layers',
      '--force-rm',
      `--file=${own}/Dockerfile`,
      `--ignorefile=${own}/ignore`,
    ],
    ...(state.cacheEpoch === record.number ? ['--no-cache'] : []),
    ...(stage ? [`--target=${stage}`] : recipe.name ? [`--tag=${fullReference(recipe.name)}`] : []),
    ...(inline.length > 0 ? [`--build-context=${INLINE_CONTEXT}=${own}/inline`] : []),
    ...Array.from(contexts.folders, ([name, path]) => `--build-context=${name}=${path}`),
    ...HOST_NAMES.map((name) => `--add-host=${name}:${HOST_ADDRESS}`),
    ...passed.map((name) => `--build-arg=${name}`),
    ...secrets.map(([id], index) => `--secret=id=${id},src=${own}/secret-${index}`),
    folder,
  ];

  let said = '';
  const write: Write = (chunk) => {
    said = said.slice(-4000) + chunk.toString();
    for (const [, id = ''] of said.slice(0, said.lastIndexOf('\n') + 1).matchAll(STEP_ID))
      noteInUse(attempt, id.slice(0, 11), 'step');
    report.write(chunk);
  };
  const status = await addImages(attempt, {
    ...{ args, files, write },
    variables: seenFromContainer(recipe.args, app.host.appPorts),
  });
  const hint = status === 0 ? undefined : failureHint(app, said);
  if (hint) throw new CommandFailed(`the build of ${recipe.file} failed`, hint);
  assertSucceeded(`the build of ${recipe.file}`, status);
  const id = said.match(/^[0-9a-f]{64}$/gm)?.at(-1) ?? 'none';
  noteInUse(attempt, id, 'step');
  return id;
}

export async function buildImage(workshop: Workshop, recipe: Recipe, title: string): Promise<Image> {
  const { attempt, top, state, bases } = workshop;
  const { app, report } = attempt;
  const clash = Object.keys(recipe.args).find((name) => steersPodman(name) || nameProblem(name));
  if (clash)
    throw new PaasError(
      `${clash} cannot be a build argument: podman would take it for itself`,
      'Give it another name.',
    );
  const inCheckout = (appDir: string): string => workingFolder(app.paths, { id: state.nextBuild, appDir });
  const contexts = new Contexts(attempt);
  try {
    const written = recipe.url
      ? await contexts.cloneWithDockerfile(recipe)
      : {
          ...(await contexts.readFromRepo(top, inCheckout(''), recipe)),
          folder: inCheckout(recipe.context),
        };
    // Its mistakes show before anything takes long.
    const { declared, mounted, caches } = await translate(recipe, written);
    report.step(title);
    // Else a line of the file would get the blame if this fails.
    await ensureEngine(app);
    if (!recipe.url)
      await keepTimes(workshop, [...new Set(mounted.map((path) => inContext(recipe.context, path)))]);
    const unnamed = declared.filter(
      (name) => !Object.hasOwn(recipe.args, name) && Object.hasOwn(state.config, name),
    );
    if (unnamed.length > 0)
      report.info(
        `Config reaches ARG only when named. For that, set PAAS_BUILD_ARGS=${[...new Set([...Object.keys(recipe.args), ...unnamed])].join()}`,
      );
    for (const id of caches) noteInUse(attempt, digest(id), 'mount');

    const build = (translation: Translation, stage?: string): Promise<string> =>
      runBuild(workshop, recipe, { ...written, contexts }, translation, stage);
    const asImage = async (context: string): Promise<string> =>
      build({ ...NO_STEPS, text: await contexts.stepsOfImage(context) }, 'files');
    const toCopyFrom = async (context: string): Promise<string> =>
      (await contexts.hidesFiles(context)) ? asImage(context) : context;
    const others = new Map<string, string>();
    for (const [name, other] of recipe.others ?? []) {
      if ('image' in other) others.set(fullReference(name), other.image);
      if (!('folder' in other || 'url' in other)) continue;
      const from =
        'url' in other ? await contexts.clone(other.url) : await contexts.copy(inCheckout(''), other.folder);
      others.set(fullReference(name), await asImage(from));
    }
    const meant = (reference: string): string => others.get(fullReference(reference)) ?? reference;
    const translation = await translate(
      { ...recipe, args: seenFromContainer(recipe.args, app.host.appPorts) },
      written,
      {
        build,
        base: (reference) => bases.base(meant(reference)),
        image: async (reference) => (await bases.inspect(meant(reference))).id,
        select: (selection) =>
          contexts.select(selection, written).then(selection.isMounted ? undefined : toCopyFrom),
        clone: (url, keepsGitFolder) => contexts.clone(url, keepsGitFolder).then(toCopyFrom),
      },
    );
    const image = await describeImage(app, await build(translation));
    noteInUse(attempt, image.id);
    if (recipe.name) bases.noteBuilt(recipe.name);
    return image;
  } finally {
    await contexts.remove();
  }
}

export function namedArguments(
  { PAAS_BUILD_ARGS = [] }: Settings,
  variables: Variables,
  warn: Warn,
): Variables {
  const named = PAAS_BUILD_ARGS.filter((name) => Object.hasOwn(variables, name));
  for (const name of PAAS_BUILD_ARGS.filter((one) => !named.includes(one)))
    warn(`PAAS_BUILD_ARGS names ${name}, which is not set.`);
  return Object.fromEntries(named.map((name) => [name, variables[name] ?? '']));
}
