import type { Attempt } from '../../../deploy/change/attempt.ts';
import type { CommitSource } from '../../../deploy/interfaces/build-method.ts';
import { extras } from '../../../deploy/interfaces/extras.ts';
import type { ParsedRelease } from '../../../deploy/plan/environment.ts';
import type { Settings } from '../../../env/settings.ts';
import { Tree } from '../../../host/git/tree.ts';
import { PaasError } from '../../../lib/errors.ts';
import { digest } from '../../../lib/text/digest.ts';
import { bare, isWithin } from '../../../lib/text/paths.ts';
import type { Warn } from '../../../lib/text/user-file.ts';
import { type App, appNamed, readAppState } from '../../../state/app.ts';
import type { Containers, Image, Service } from '../../../state/containers.ts';
import { parentOf } from '../../../state/names.ts';
import type { Build, Release } from '../../../state/releases.ts';
import { builderOf, completeService, imageKey, processTypes, restartOf } from '../compose/complete.ts';
import type { ComposeInputs } from '../compose/files/load.ts';
import { mistake } from '../compose/files/node.ts';
import { lastingPathOf } from '../compose/mounts.ts';
import { type Project, readProject, unpublishedNotes, withImages } from '../compose/project.ts';
import { type Declared, typeName } from '../compose/service.ts';
import { isInCommit, readDockerfile, type Recipe } from '../dockerfile/recipe.ts';
import { configInContainer } from '../plan/container.ts';
import { composeVariables, type ContainerChoice } from './choice.ts';
import { buildImage, namedArguments, type Workshop } from './dockerfile.ts';
import { noteInUse } from './in-use.ts';
import { keptImage, pullImage } from './pull.ts';
import { assertNoLinkOut } from './submodule-links.ts';

type Variant = Pick<
  ComposeInputs,
  'top' | 'files' | 'profiles' | 'folders' | 'followsDocker' | 'warn' | 'note'
>;

type Sources = Pick<Release, 'environment' | 'addons' | 'config'> & Pick<Build, 'envFile'>;

function inputsFor(
  app: App,
  { environment, envFile, addons, config }: Sources,
  settings: Settings,
  variant: Variant,
): ComposeInputs {
  const ownNames = [...Object.keys({ ...addons, ...config }), ...envFile.map(({ name }) => name)];
  const own = Object.entries(environment).filter(([name]) => ownNames.includes(name));
  return {
    ...variant,
    provided: { ...configInContainer(app, environment), ...composeVariables(app.name) },
    own: Object.fromEntries(own),
    webService: settings.PAAS_WEB_SERVICE,
  };
}

const lastingPaths = ({ services }: Project, before: string[]): string[] => [
  ...new Set([
    ...before,
    ...services.flatMap(({ service }) => service.mounts.flatMap((mount) => lastingPathOf(mount) ?? [])),
  ]),
];

/** Builds or pulls the image of each service. */
export async function buildServices(
  workshop: Workshop,
  source: CommitSource,
  choice: ContainerChoice,
): Promise<Containers> {
  const { attempt, top, state, variables } = workshop;
  const { app, report, record } = attempt;
  const { tree, settings, envFile } = source;
  const files = choice.files.map((file) => tree.fullPath(file));
  const folders = state.containers?.folders ?? [];
  const sources = {
    environment: variables,
    envFile,
    addons: extras().addons.variables(attempt),
    config: state.config,
  };
  report.step(`Reading ${files.join(' and ')}`);
  // A preview must not publish what its parent keeps private.
  const parent = parentOf(app.name);
  const earlier =
    state.containers ?? (parent ? readAppState(appNamed(app.host, parent)).containers : undefined);
  const followsDocker = earlier?.kind !== 'compose' || Boolean(earlier.followsDocker);
  const inputs = inputsFor(app, sources, settings, {
    top,
    files,
    profiles: settings.COMPOSE_PROFILES,
    folders,
    followsDocker,
    warn: report.warn,
    note: report.info,
  });
  const project = await readProject(inputs);
  const override = settings.COMPOSE_FILE
    ? undefined
    : tree.names().find((name) => /^(docker-)?compose\.override\.ya?ml$/.test(name));
  if (override)
    report.info(
      `${override} is taken to be for development. To use it, set COMPOSE_FILE=${choice.files[0]}:${override}`,
    );
  if (tree.has('Procfile')) report.info('The Procfile has no effect beside a Compose file.');
  // Before anything takes long.
  for (const { recipe } of project.services)
    if (recipe && (await isInCommit(top, recipe))) await readDockerfile(top, recipe, () => {});
  const contexts = project.services.flatMap(({ recipe }) =>
    recipe
      ? [
          recipe.context,
          ...(recipe.others ?? []).flatMap(([, other]) => ('folder' in other ? other.folder : [])),
        ]
      : [],
  );
  await assertNoLinkOut(app, top, state.nextBuild, contexts);

  const named = namedArguments(settings, variables, report.warn);
  const images = new Map<string, Image>();
  const built = new Map<string, Image>();
  /** `path` has the services that wait for this one's image. */
  const build = async ({ service, node, recipe: written }: Declared, path: string[]): Promise<Image> => {
    if (!written || path.includes(service.name))
      throw mistake(
        node,
        `${path.at(-1)} cannot be built from ${service.name}`,
        'Name a service that has a build of its own.',
      );
    const others: Recipe['others'] = [];
    for (const [name, other] of written.others ?? []) {
      const source =
        'service' in other && project.services.find((one) => one.service.name === typeName(other.service));
      if (source === undefined)
        throw mistake(node, `the context ${name} names no service that runs`, 'Correct it.');
      others.push([name, source ? { image: (await build(source, [...path, service.name])).id } : other]);
    }
    const recipe = { ...written, others, args: { ...named, ...written.args } };
    const image =
      built.get(digest(recipe)) ?? (await buildImage(workshop, recipe, `Building ${service.name}`));
    built.set(digest(recipe), image);
    return image;
  };
  for (const one of project.services) {
    const key = imageKey(project, one);
    if (one.recipe) images.set(key, await build(one, []));
    else if (!builderOf(project, one) && !images.has(key)) {
      const isAfresh = one.pullsAlways || state.cacheEpoch === record.number;
      const image = await (isAfresh ? pullImage(attempt, key) : keptImage(attempt, key, state));
      noteInUse(attempt, image.id);
      images.set(key, image);
    }
  }
  const whole = await withImages(project, inputs, (one) => images.get(imageKey(project, one)) as Image);
  for (const note of [whole.why, ...unpublishedNotes(whole, app.name, state.publicPorts ?? [])])
    report.info(note);
  return {
    kind: 'compose',
    followsDocker: followsDocker || undefined,
    isNamed: choice.isNamed,
    files,
    profiles: project.profiles,
    folders: lastingPaths(project, folders),
    images: Object.fromEntries(images),
  };
}

/** Config may stand anywhere in a Compose file, so each release reads it again. */
export async function withServices(
  attempt: Attempt,
  { release, settings }: ParsedRelease,
  containers: Containers,
): Promise<Release> {
  const { app, report } = attempt;
  const { build } = release;
  const { files = [], profiles = [], folders = [], followsDocker = false } = containers;
  const top = await Tree.read(app.paths.repo, build.commit);
  const sources = { ...release, envFile: build.envFile };
  const warn = build.readyAt ? report.warn : () => {};
  const inputs = inputsFor(app, sources, settings, {
    top,
    files,
    profiles,
    folders,
    followsDocker,
    warn,
    note: () => {},
  });
  let project = await readProject(inputs);
  const mounted = project.services.flatMap(({ service }) =>
    service.mounts.flatMap(({ kind, source }) => (kind === 'repo' ? source : [])),
  );
  await assertNoLinkOut(app, top, build.id, mounted, app.paths.persisted);

  const images = new Map<string, Image>();
  for (const one of project.services) {
    const key = imageKey(project, one);
    const known = images.get(key) ?? new Map(Object.entries(containers.images)).get(key);
    if (!known && builderOf(project, one))
      throw new PaasError(
        `with this config, ${one.service.name} has to be built`,
        'Set it with --no-restart, and then use deploy.',
      );
    images.set(key, known ?? (await keptImage(attempt, key, readAppState(app))));
  }
  const imageOf = (one: Declared): Image => images.get(imageKey(project, one)) as Image;
  project = await withImages(project, inputs, imageOf);
  const services = project.services.map((one) => {
    const service = completeService(project, one, imageOf);
    if (service.getsConfig) one.overrides.forEach(report.warn);
    warnOfDataInCheckout(service, imageOf(one), settings, build.readyAt ? () => {} : report.warn);
    return service;
  });
  const amended = {
    ...containers,
    folders: lastingPaths(project, folders),
    images: Object.fromEntries(images),
  };
  const next = {
    ...release,
    services,
    build: { ...build, containers: amended, processes: processTypes(project) },
  };
  for (const [at, service] of services.entries())
    service.restart = restartOf(next, service, project.services[at]?.restart);
  return next;
}

/** With Docker such a folder lasts. Here each build has a checkout of its own. */
function warnOfDataInCheckout(
  { name, mounts }: Service,
  { volumes }: Image,
  { PAAS_PERSIST = [] }: Settings,
  warn: Warn,
): void {
  for (const { kind, source, target, readOnly } of mounts) {
    const isKept = PAAS_PERSIST.some((path) => isWithin(bare(path), source));
    if (
      kind === 'repo' &&
      source &&
      !readOnly &&
      !isKept &&
      volumes.some((volume) => isWithin(target, volume))
    )
      warn(
        `${source} has files in the commit, so what ${name} stores in ${target} is lost when it is replaced. Use a named volume, or name ${source} in PAAS_PERSIST.`,
      );
  }
}
