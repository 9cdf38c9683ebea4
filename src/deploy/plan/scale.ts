import type { Settings } from '../../env/settings.ts';
import { EVERY_TYPE } from '../../env/values.ts';
import { didYouMean } from '../../lib/text/suggest.ts';
import type { Warn } from '../../lib/text/user-file.ts';
import type { AppState } from '../../state/app.ts';
import type { ProcessType, Release } from '../../state/releases.ts';
import type { ParsedRelease } from './environment.ts';

/** What Heroku apps list only for `run`. */
const RUN_BY_HAND = ['console', 'rake'];

function scalableTypes(release: Release): ProcessType[] {
  return release.build.processes.filter(({ kind }) => kind !== 'task');
}

export function defaultCount(type: string, { PAAS_SCALE }: Settings, declared?: number): number {
  return PAAS_SCALE?.[type] ?? declared ?? (RUN_BY_HAND.includes(type) ? 0 : 1);
}

/** `ps:scale` overrides PAAS_SCALE, which overrides one of each. For cron, a count only says on or off. */
export function scaleOf(state: AppState, { release, settings }: ParsedRelease): Record<string, number> {
  return Object.fromEntries(
    scalableTypes(release).map(({ name, kind, count: declared }) => {
      const count = state.scale[name] ?? defaultCount(name, settings, declared);
      return [name, kind === 'cron' ? Math.min(count, 1) : count];
    }),
  );
}

export function activeCron(state: AppState, parsed: ParsedRelease): ProcessType[] {
  if (state.stopped || state.preview) return [];
  const scale = scaleOf(state, parsed);
  return parsed.release.build.processes.filter(({ name, kind }) => kind === 'cron' && scale[name] === 1);
}

/** The `ps:scale` counts that outlast a release: not those of types that are gone, or whose PAAS_SCALE changed. */
export function carriedScale(
  state: AppState,
  live: Settings | undefined,
  { release, settings }: ParsedRelease,
  warn: Warn,
): AppState['scale'] {
  const types = scalableTypes(release).map(({ name }) => name);
  const [before, after] = [(live ?? settings).PAAS_SCALE, settings.PAAS_SCALE];
  for (const setting of ['PAAS_SCALE', 'PAAS_MEMORY_MAX', 'PAAS_CPU_MAX'] as const) {
    for (const type of Object.keys(settings[setting] ?? {}).filter(
      (name) => ![...types, EVERY_TYPE].includes(name),
    )) {
      warn(
        `${setting} names ${type}, which the ${release.services ? 'Compose file' : 'Procfile'} does not have. ${didYouMean(type, types)}`.trim(),
      );
    }
  }
  const isKept = (type: string): boolean =>
    types.includes(type) && (after?.[type] === undefined || after[type] === before?.[type]);
  return Object.fromEntries(Object.entries(state.scale).filter(([type]) => isKept(type)));
}
