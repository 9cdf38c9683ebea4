import { PathIndex, submoduleHint } from '../../../host/git/path-index.ts';
import { PaasError } from '../../../lib/errors.ts';
import { listed } from '../../../lib/text/format.ts';
import type { AppSource } from '../../../runtimes/runtime.ts';
import type { Origin } from '../../../state/containers.ts';
import type { Variables } from '../../../state/names.ts';
import { DOCKERFILES } from '../dockerfile/parse.ts';

const COMPOSE_FILES = ['compose.yaml', 'compose.yml', 'docker-compose.yaml', 'docker-compose.yml'];

/** How a commit becomes images. A Dockerfile's `files` has one. */
export interface ContainerChoice {
  kind: 'dockerfile' | 'compose';
  files: string[];
  isNamed?: boolean;
  /** The Compose files beside a Dockerfile that was preferred to them. */
  passedOver?: string[];
  /** Why it cannot be built, which is no fault if the app runs from a folder. */
  refusal?: PaasError;
}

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
  return files.length > 0 && files.every((file) => has(file)) ? { kind, files } : undefined;
}

async function demand(source: AppSource, kind: ContainerChoice['kind']): Promise<ContainerChoice> {
  const index = await PathIndex.of(source.tree.within(''));
  const has = (file: string, path = source.tree.fullPath(file)): boolean =>
    Boolean(index.file(path) ?? (kind === 'dockerfile' && index.submoduleOf(index.real(path))));
  const found = find(source, kind, has);
  if (found) return { ...found, isNamed: true };
  const [setting, usual] =
    kind === 'compose'
      ? (['COMPOSE_FILE', 'compose.yaml'] as const)
      : (['PAAS_DOCKERFILE', 'Dockerfile'] as const);
  const missing = source.settings[setting]?.split(':').find((file) => !has(file));
  const alike = kind === 'compose' ? /compose/i : /(docker|container)file/i;
  const paths = source.tree.entries((path) => alike.test(path)).map(({ path }) => path);
  throw new PaasError(
    missing
      ? `${setting} names ${missing}, and there is no such file`
      : `PAAS_RUNTIME is ${kind}, and there is no ${source.tree.fullPath(usual)}`,
    (missing && submoduleHint(index, source.tree.fullPath(missing))) ||
      `${paths.length > 0 ? `The commit has ${listed(paths)}. ` : ''}Commit it, or name it in ${setting}.`,
  );
}

/** What the commit's files offer. A Compose file that builds nothing is there for a developer's database. */
export async function containersOnOffer(source: AppSource): Promise<ContainerChoice | undefined> {
  const [dockerfile, compose] = [find(source, 'dockerfile'), find(source, 'compose')];
  if (!compose && source.settings.COMPOSE_FILE)
    return demand(source, 'compose').catch((refusal: PaasError): ContainerChoice => ({
      kind: 'compose',
      files: [],
      refusal,
    }));
  if (!dockerfile || !compose) return dockerfile ?? compose;
  const texts = await source.tree.texts((path) => compose.files.includes(path));
  return [...texts.values()].some((text) => /(?:^|\n)[^#\n]*\b(build|include|extends)["']?\s*:/.test(text))
    ? compose
    : { ...dockerfile, passedOver: compose.files };
}

/** The containers that a setting asks for, or that the app already consists of. */
export async function demandedContainers(
  source: AppSource,
  earlier: Origin | undefined,
): Promise<ContainerChoice | undefined> {
  const { PAAS_RUNTIME, PAAS_DOCKERFILE } = source.settings;
  const kind = PAAS_RUNTIME?.find((name) => name === 'dockerfile' || name === 'compose');
  if (kind && PAAS_RUNTIME?.length !== 1)
    throw new PaasError(
      `PAAS_RUNTIME names ${kind} beside other runtimes`,
      `An image brings its own tools. Set PAAS_RUNTIME=${kind}`,
    );
  if (PAAS_RUNTIME) return kind && demand(source, kind);
  if (PAAS_DOCKERFILE) return demand(source, 'dockerfile');
  if (!earlier || earlier.isNamed) return undefined;
  return find(source, earlier.kind === 'compose' ? 'compose' : 'dockerfile');
}

/** What a shell and Compose itself would provide. A path from HOME is thus refused, and one from PWD is in the repo. */
export const composeVariables = (app: string): Variables => ({
  HOME: '~',
  PWD: '.',
  COMPOSE_PROJECT_NAME: app,
});
