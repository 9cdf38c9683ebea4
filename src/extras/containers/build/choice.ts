import { checkedRuntimes, NothingToRun } from '../../../deploy/build/source/serving.ts';
import { PathIndex } from '../../../host/git/path-index.ts';
import { CancelledError, PaasError, withHint } from '../../../lib/errors.ts';
import { listed } from '../../../lib/text/format.ts';
import type { AppSource, Runtime } from '../../../runtimes/runtime.ts';
import type { AppState } from '../../../state/app.ts';
import type { Origin } from '../../../state/containers.ts';
import type { Variables } from '../../../state/names.ts';
import { DOCKERFILES } from '../dockerfile/parse.ts';

const COMPOSE_FILES = ['compose.yaml', 'compose.yml', 'docker-compose.yaml', 'docker-compose.yml'];

/** How a commit becomes images. A Dockerfile's `files` has one. */
export interface ContainerChoice {
  kind: 'dockerfile' | 'compose';
  files: string[];
  isNamed?: boolean;
}

/** How the app has been built until now: in a folder, as containers, or not at all. */
export type Earlier = 'folder' | Origin | undefined;

export const earlierBuild = (state: AppState): Earlier =>
  state.containers ?? (state.live ? 'folder' : undefined);

function find(
  { tree, settings }: AppSource,
  kind: ContainerChoice['kind'],
  has = (file: string): boolean => tree.has(file),
): ContainerChoice | undefined {
  const named =
    kind === 'compose'
      ? settings.COMPOSE_FILE?.split(':')
      : settings.PAAS_DOCKERFILE
        ? [settings.PAAS_DOCKERFILE]
        : undefined;
  const usual = (kind === 'compose' ? COMPOSE_FILES : DOCKERFILES)
    .filter((name) => tree.has(name))
    .slice(0, 1);
  const files = named ?? usual;
  return files.length > 0 && files.every(has) ? { kind, files } : undefined;
}

async function demand(source: AppSource, kind: ContainerChoice['kind']): Promise<ContainerChoice> {
  const index = await PathIndex.of(source.tree.within(''));
  const has = (file: string): boolean => index.file(source.tree.fullPath(file)) !== undefined;
  const found = find(source, kind, has);
  if (found) return { ...found, isNamed: true };
  const [setting, usual] =
    kind === 'compose'
      ? (['COMPOSE_FILE', 'compose.yaml'] as const)
      : (['PAAS_DOCKERFILE', 'Dockerfile'] as const);
  const missing = source.settings[setting]?.split(':').find((file) => !has(file));
  const paths = source.tree
    .entries((path) => /compose|(docker|container)file/i.test(path))
    .map(({ path }) => path);
  throw new PaasError(
    missing
      ? `${setting} names ${missing}, and there is no such file`
      : `PAAS_RUNTIME is ${kind}, and there is no ${source.tree.fullPath(usual)}`,
    `${paths.length > 0 ? `The commit has ${listed(paths)}. ` : ''}Commit it, or name it in ${setting}.`,
  );
}

/** What the commit's files offer. A Compose file that builds nothing is there for a developer's database. */
async function containersOnOffer(source: AppSource): Promise<ContainerChoice | undefined> {
  const [dockerfile, compose] = [find(source, 'dockerfile'), find(source, 'compose')];
  if (!dockerfile || !compose) return dockerfile ?? compose;
  const texts = await source.tree.texts((path) => compose.files.includes(path));
  return [...texts.values()].some((text) => /(?:^|\n)[^#\n]*\b(build|include|extends)["']?\s*:/.test(text))
    ? compose
    : dockerfile;
}

/** The containers that a setting asks for, or that the app already consists of. */
async function settledChoice(source: AppSource, earlier: Earlier): Promise<ContainerChoice | undefined> {
  const { PAAS_RUNTIME, PAAS_DOCKERFILE } = source.settings;
  const kind = PAAS_RUNTIME?.find((name) => name === 'dockerfile' || name === 'compose');
  if (kind && PAAS_RUNTIME?.length !== 1)
    throw new PaasError(
      `PAAS_RUNTIME names ${kind} beside other runtimes`,
      `An image brings its own tools. Set PAAS_RUNTIME=${kind}`,
    );
  if (PAAS_RUNTIME) return kind && demand(source, kind);
  if (PAAS_DOCKERFILE) return demand(source, 'dockerfile');
  if (typeof earlier !== 'object' || earlier.isNamed) return undefined;
  return find(source, earlier.kind === 'compose' ? 'compose' : 'dockerfile');
}

export const offerText = ({ kind, files }: ContainerChoice): string =>
  `There is also ${files.join(' and ')}. To deploy that instead, set PAAS_RUNTIME=${kind}`;

/** Adds the way out to the failure of a build in a folder. */
export function withOffer(error: unknown, offer: ContainerChoice | undefined): unknown {
  if (!offer || !(error instanceof PaasError) || error instanceof CancelledError) return error;
  return withHint(error, offerText(offer));
}

/** One of `chosen` and `runtimes` builds the app. `offer` is the containers that were passed over. */
export interface HowToBuild {
  runtimes: Runtime[];
  chosen?: ContainerChoice;
  offer?: ContainerChoice;
}

/** An app that runs in a folder never turns into containers by itself. */
export async function chooseHowToBuild(source: AppSource, earlier: Earlier): Promise<HowToBuild> {
  const chosen = await settledChoice(source, earlier);
  if (chosen) return { runtimes: [], chosen };
  const offer = source.settings.PAAS_RUNTIME ? undefined : await containersOnOffer(source);
  try {
    return { runtimes: await checkedRuntimes(source), offer };
  } catch (error) {
    if (offer && error instanceof NothingToRun && earlier !== 'folder')
      return { runtimes: [], chosen: offer };
    throw withOffer(error, offer);
  }
}

/** What a shell and Compose itself would provide. A path from HOME is thus refused, and one from PWD is in the repo. */
export const composeVariables = (app: string): Variables => ({
  HOME: '~',
  PWD: '.',
  COMPOSE_PROJECT_NAME: app,
});
