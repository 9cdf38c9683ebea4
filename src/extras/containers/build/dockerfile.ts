import { asApp } from '../../../deploy/as-app/app-user.ts';
import type { Attempt } from '../../../deploy/change/attempt.ts';
import { assertSucceeded, CommandFailed } from '../../../deploy/change/failure.ts';
import { nameProblem } from '../../../env/limits.ts';
import type { Settings } from '../../../env/settings.ts';
import { gitCommand } from '../../../host/git/repo.ts';
import type { Tree } from '../../../host/git/tree.ts';
import { PaasError } from '../../../lib/errors.ts';
import { exec, tryExec } from '../../../lib/system/exec.ts';
import { fullReference } from '../../../lib/text/image-reference.ts';
import type { Write } from '../../../lib/text/reporter.ts';
import type { Warn } from '../../../lib/text/user-file.ts';
import type { App, AppState } from '../../../state/app.ts';
import { HIGHEST_ID, type Image } from '../../../state/containers.ts';
import type { Variables } from '../../../state/names.ts';
import { workingFolder } from '../../../state/paths.ts';
import { readDockerfile, type Recipe, secretsFor } from '../dockerfile/recipe.ts';
import { INLINE_CONTEXT, type Translation } from '../dockerfile/translate.ts';
import { HOST_ADDRESS, HOST_NAMES, seenFromContainer } from '../plan/network.ts';
import { steersPodman } from '../podman/engine.ts';
import { addImages } from '../podman/store.ts';
import { describeImage } from './describe.ts';
import { noteInUse } from './in-use.ts';
import { registryHint } from './pull.ts';

const STEP_ID = /^--> (?:Using cache )?([0-9a-f]{11,64})$/gm;

function failureHint(app: App, said: string, { text }: Translation): string | undefined {
  const last = said.trim().split('\n').at(-1) ?? '';
  if (/^(COPY|ADD) .*<</m.test(text))
    return 'podman before 4.8 cannot fill in variables in COPY <<EOF. Use RUN cat <<EOF >FILE.';
  if (/(chown|ownership).*invalid argument/i.test(said))
    return `A container's ids end at ${HIGHEST_ID}. Use a lower one, or tar --no-same-owner.`;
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

export async function buildImage(workshop: Workshop, recipe: Recipe, title: string): Promise<Image> {
  const { attempt, top, state, variables } = workshop;
  const { app, report, record } = attempt;
  const translation = await readDockerfile(top, recipe, report.warn);
  const clash = Object.keys(recipe.args).find((name) => steersPodman(name) || nameProblem(name));
  if (clash)
    throw new PaasError(
      `${clash} cannot be a build argument: podman would take it for itself`,
      'Give it another name.',
    );
  const secrets = secretsFor(translation, recipe, variables);
  const inline = Object.entries(translation.inlineFiles).map(([path, text]) => [`inline/${path}`, text]);
  const files = {
    Dockerfile: translation.text,
    ignore: translation.ignore,
    ...Object.fromEntries([...inline, ...secrets.map(([, value], index) => [`secret-${index}`, value])]),
  } as Variables;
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
    ...(state.cacheEpoch === record.number ? ['--no-cache', '--pull-always'] : []),
    ...(recipe.target ? [`--target=${recipe.target}`] : []),
    ...(recipe.name ? [`--tag=${fullReference(recipe.name)}`] : []),
    ...(inline.length > 0 ? [`--build-context=${INLINE_CONTEXT}=${own}/inline`] : []),
    ...HOST_NAMES.map((name) => `--add-host=${name}:${HOST_ADDRESS}`),
    ...Object.keys(recipe.args).map((name) => `--build-arg=${name}`),
    ...secrets.map(([id], index) => `--secret=id=${id},src=${own}/secret-${index}`),
    workingFolder(app.paths, { id: state.nextBuild, appDir: recipe.context }),
  ];

  report.step(title);
  await keepTimes(workshop, translation.mounted);
  const unnamed = translation.args.filter(
    (name) => !Object.hasOwn(recipe.args, name) && Object.hasOwn(state.config, name),
  );
  if (unnamed.length > 0)
    report.info(
      `Config reaches ARG only when named. For that, set PAAS_BUILD_ARGS=${[...new Set([...Object.keys(recipe.args), ...unnamed])].join()}`,
    );
  for (const source of translation.sources) noteInUse(attempt, source, 'named');
  let said = '';
  const write: Write = (chunk) => {
    said = said.slice(-4000) + chunk.toString();
    for (const [, id = ''] of said.slice(0, said.lastIndexOf('\n') + 1).matchAll(STEP_ID))
      noteInUse(attempt, id.slice(0, 11), 'step');
    report.write(chunk);
  };
  const status = await addImages(attempt, {
    args,
    files,
    variables: seenFromContainer(recipe.args, app.host.appPorts),
    write,
  });
  const hint = status === 0 ? undefined : failureHint(app, said, translation);
  if (hint) throw new CommandFailed(`the build of ${recipe.file} failed`, hint);
  assertSucceeded(`the build of ${recipe.file}`, status);
  const image = await describeImage(app, said.match(/^[0-9a-f]{64}$/gm)?.at(-1) ?? 'none');
  noteInUse(attempt, image.id);
  return image;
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
