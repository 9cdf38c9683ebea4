import type { Warn } from '../../../lib/text/user-file.ts';
import type { AppSource } from '../../../runtimes/runtime.ts';
import type { Variables } from '../../../state/names.ts';
import { DependsOnConfig } from '../compose/files/interpolate.ts';
import { readDockerfile } from '../dockerfile/recipe.ts';
import { assertProcfileFits, recipeOf } from './build.ts';
import { composeVariables, type ContainerChoice } from './choice.ts';

/** For `paas check`. Returns the files that it could check whole. */
export async function checkContainers(
  source: AppSource,
  choice: ContainerChoice,
  env: { environment: Variables; variables: Variables },
  warn: Warn,
): Promise<string[]> {
  try {
    await assertContainersBuildable(env, source, choice, warn);
    return choice.files;
  } catch (error) {
    if (!(error instanceof DependsOnConfig)) throw error;
    warn(`${error.message}. That depends on the app's config, so the rest of the file is not checked.`);
    return [];
  }
}

async function assertContainersBuildable(
  { environment, variables }: { environment: Variables; variables: Variables },
  source: AppSource,
  choice: ContainerChoice,
  warn: Warn,
): Promise<void> {
  const { tree, procfile, settings } = source;
  const top = tree.within('');
  if (choice.kind === 'dockerfile') {
    assertProcfileFits(procfile);
    return void (await readDockerfile(top, recipeOf(source, choice), warn));
  }
  const { readProject } = await import('../compose/project.ts');
  const { services } = await readProject({
    ...{
      top,
      files: choice.files.map((file) => tree.fullPath(file)),
      profiles: settings.COMPOSE_PROFILES ?? [],
      folders: [],
    },
    ...{
      provided: { ...environment, ...composeVariables(environment.APP ?? '') },
      own: variables,
      webService: settings.PAAS_WEB_SERVICE,
    },
    ...{ warn, note: warn },
  });
  for (const { recipe } of services) if (recipe) await readDockerfile(top, recipe, warn);
}
