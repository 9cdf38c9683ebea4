import type { BuildChoice, Described, Say } from '../../../deploy/interfaces/build-method.ts';
import { FileError } from '../../../lib/errors.ts';
import { shellJoin } from '../../../lib/text/shell.ts';
import type { Warn } from '../../../lib/text/user-file.ts';
import type { AppSource } from '../../../runtimes/runtime.ts';
import { MissingVariable } from '../compose/files/interpolate.ts';
import { readProject, unpublishedNotes } from '../compose/project.ts';
import { isInCommit, readDockerfile, type Recipe } from '../dockerfile/recipe.ts';
import { likeliestExposed } from '../plan/ports.ts';
import { assertProcfileFits, passedOverNote, recipeOf } from './build.ts';
import { composeVariables, type ContainerChoice } from './choice.ts';

type Given = Parameters<BuildChoice['check']>[1];

/** It passes for a port, a user, a tag and a volume's name. */
const STAND_IN = '1000';
const MAX_STAND_INS = 100;

async function checkDockerfile({ tree }: AppSource, recipe: Recipe, warn: Warn): Promise<string | undefined> {
  const top = tree.within('');
  if (!(await isInCommit(top, recipe)))
    return `${recipe.file} of ${recipe.url ?? 'a submodule'} is not checked until the push fetches it`;
  await readDockerfile(top, recipe, warn);
  return undefined;
}

async function describeDockerfile(
  source: AppSource,
  choice: ContainerChoice,
  { warn, note }: Say,
): Promise<Described> {
  assertProcfileFits(source.procfile);
  const advice = passedOverNote(choice);
  if (advice) note(advice);
  const recipe = recipeOf(source, choice);
  const unchecked = await checkDockerfile(source, recipe, warn);
  const text = (await source.tree.within('').texts((path) => path === recipe.file)).get(recipe.file) ?? '';
  // Earlier stages and base images may expose more, which only the build shows.
  const lastStage = recipe.target ? '' : (text.split(/^[ \t]*FROM\b/im).at(-1) ?? '');
  const exposed = lastStage.match(/(?<=^[ \t]*EXPOSE\b.*)(?<=\s)\d+(?=\/tcp|\s|$)/gim) ?? [];
  const port = source.settings.PAAS_CONTAINER_PORT ?? likeliestExposed(exposed.map(Number));
  return { services: [{ name: 'web', from: recipe.file }], web: 'web', port, needs: [], unchecked };
}

async function describeProject(
  source: AppSource,
  choice: ContainerChoice,
  { environment, variables, earlier }: Given,
  { warn, note }: Say,
): Promise<Omit<Described, 'needs'>> {
  const { tree, settings } = source;
  const project = await readProject({
    ...{ top: tree.within(''), files: choice.files.map((file) => tree.fullPath(file)) },
    ...{ profiles: settings.COMPOSE_PROFILES, folders: [], webService: settings.PAAS_WEB_SERVICE },
    followsDocker: earlier?.kind !== 'compose' || Boolean(earlier.followsDocker),
    provided: { ...environment, ...composeVariables(environment.APP ?? '') },
    ...{ own: variables, warn, note: warn },
  });
  const unchecked = [];
  for (const { recipe } of project.services)
    unchecked.push(recipe && (await checkDockerfile(source, recipe, warn)));
  for (const text of unpublishedNotes(project, 'APP', [])) note(text);
  return {
    services: project.services.map(({ service: { name, command }, recipe, reference = '' }) => ({
      name,
      from: recipe?.file ?? reference,
      command: command ? shellJoin(command) : undefined,
    })),
    web: project.web?.service.name,
    port: settings.PAAS_CONTAINER_PORT ?? project.port ?? project.web?.service.port ?? undefined,
    why: project.why,
    unchecked: unchecked.find(Boolean),
  };
}

/** For `paas check`. A value stands in for each variable that only config can give, so that the rest is read too. */
export async function checkContainers(
  source: AppSource,
  choice: ContainerChoice,
  given: Given,
  say: Say,
): Promise<Described> {
  if (choice.kind === 'dockerfile') return describeDockerfile(source, choice, say);
  const needs: string[] = [];
  for (;;) {
    const said: [keyof Say, string][] = [];
    const later: Say = {
      warn: (text) => said.push(['warn', text]),
      note: (text) => said.push(['note', text]),
    };
    const environment = {
      ...given.environment,
      ...Object.fromEntries(needs.map((name) => [name, STAND_IN])),
    };
    try {
      const described = await describeProject(source, choice, { ...given, environment }, later);
      for (const [how, text] of said) say[how](text);
      return { ...described, needs };
    } catch (error) {
      const isNew = error instanceof MissingVariable && !needs.includes(error.variable);
      if (isNew && needs.length < MAX_STAND_INS) needs.push(error.variable);
      else if (isNew || (error instanceof FileError && needs.length > 0 && error.message.includes(STAND_IN)))
        return {
          services: [],
          needs,
          unchecked: `${choice.files.join(' and ')} cannot be read to its end without ${needs.join(', ')}`,
        };
      else throw error;
    }
  }
}
