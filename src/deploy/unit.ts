import type { UnitSettings } from '../apply/request.ts';
import { readSettings } from '../env/settings.ts';
import type { Formation } from './formation.ts';

/** The part of an app's settings that the supervisor itself enforces. */
export function unitSettings(formation: Formation | undefined): UnitSettings {
  const settings = formation?.settings ?? readSettings({});
  return { stopTimeout: Math.max(Math.ceil(settings.PAAS_STOP_TIMEOUT), 1) };
}
