import type { Attempt } from '../../../deploy/change/attempt.ts';
import type { BuildChoice, BuildMethod } from '../../../deploy/interfaces/build-method.ts';
import type { ParsedRelease } from '../../../deploy/plan/environment.ts';
import type { ContainerChoice } from './choice.ts';

const refusing = (refusal: Error): BuildChoice => ({
  kind: 'compose',
  files: [],
  isForDevelopment: async () => false,
  advice: `${refusal.message}.`,
  build: () => Promise.reject(refusal),
  check: () => Promise.reject(refusal),
});

const asBuildChoice = (choice: ContainerChoice | undefined): BuildChoice | undefined =>
  choice?.refusal
    ? refusing(choice.refusal)
    : choice && {
        kind: choice.kind,
        files: choice.files,
        isForDevelopment: async ({ tree }) =>
          choice.kind === 'compose' &&
          (await import('../compose/development.ts')).isForDevelopment(tree, choice.files),
        advice: `There is also ${choice.files.join(' and ')}. To deploy that instead, set PAAS_RUNTIME=${choice.kind}`,
        build: async (attempt, source, state) =>
          (await import('./build.ts')).buildImages(attempt, source, choice, state),
        check: async (source, env, say) =>
          (await import('./check.ts')).checkContainers(source, choice, env, say),
      };

export const asImages: BuildMethod = {
  demanded: async (source, earlier) =>
    asBuildChoice(await (await import('./choice.ts')).demandedContainers(source, earlier)),
  offered: async (source) => asBuildChoice(await (await import('./choice.ts')).containersOnOffer(source)),
  redeployOf(state) {
    const { containers } = state;
    if (containers?.kind !== 'image') return undefined;
    return async (change) => (await import('../deploy-image.ts')).redeployImage(change, state, containers);
  },
};

export async function addContainers(attempt: Attempt, parsed: ParsedRelease): Promise<ParsedRelease> {
  const { containers } = parsed.release.build;
  if (!containers) return parsed;
  return {
    ...parsed,
    release: await (await import('./release.ts')).completeRelease(attempt, parsed, containers),
  };
}
