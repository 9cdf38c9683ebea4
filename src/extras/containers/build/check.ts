import type { Say } from '../../../deploy/interfaces/build-method.ts';
import type { AppSource } from '../../../runtimes/runtime.ts';
import type { Variables } from '../../../state/names.ts';
import { DependsOnConfig } from '../compose/files/interpolate.ts';
import { isInCommit, readDockerfile, type Recipe } from '../dockerfile/recipe.ts';
import { assertProcfileFits, passedOverNote, recipeOf } from './build.ts';
import { composeVariables, type ContainerChoice } from './choice.ts';

/** For `paas check`. Returns the files that it could check whole. */
export async function checkContainers(
  source: AppSource,
  choice: ContainerChoice,
  env: { environment: Variables; variables: Variables },
  say: Say,
): Promise<string[]> {
  try {
    await assertContainersBuildable(env, source, choice, say);
    return choice.files;
  } catch (error) {
    if (!(error instanceof DependsOnConfig)) throw error;
    say.warn(`${error.message}. That depends on the app's config, so the rest of the file is not checked.`);
    return [];
  }
}

async function assertContainersBuildable(
  { environment, variables }: { environment: Variables; variables: Variables },
  source: AppSource,
  choice: ContainerChoice,
  { warn, note }: Say,
): Promise<void> {
  const { tree, procfile, settings } = source;
  const top = tree.within('');
  const checkDockerfile = async (recipe: Recipe): Promise<void> => {
    if (await isInCommit(top, recipe)) await readDockerfile(top, recipe, warn);
    else warn(`${recipe.file} of ${recipe.url ?? 'a submodule'} is not checked until the push fetches it.`);
  };
  if (choice.kind === 'dockerfile') {
    assertProcfileFits(procfile);
    const advice = passedOverNote(choice);
    if (advice) note(advice);
    return checkDockerfile(recipeOf(source, choice));
  }
  const { readProject, unpublishedNotes } = await import('../compose/project.ts');
  const project = await readProject({
    ...{
      top,
      files: choice.files.map((file) => tree.fullPath(file)),
      profiles: settings.COMPOSE_PROFILES,
      folders: [],
      followsDocker: true,
    },
    ...{
      provided: { ...environment, ...composeVariables(environment.APP ?? '') },
      own: variables,
      webService: settings.PAAS_WEB_SERVICE,
    },
    ...{ warn, note: warn },
  });
  for (const { recipe } of project.services) if (recipe) await checkDockerfile(recipe);
  const port = project.port ?? project.web?.service.port;
  note(`${project.why}${port ? ` Its port is ${port}.` : ''}`);
  for (const text of unpublishedNotes(project, 'APP', [])) note(text);
}
