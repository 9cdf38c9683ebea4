import { readSettings, type Settings } from '../../env/settings.ts';
import type { UnitSettings } from '../../host/spool/request.ts';

/** The part of an app's settings that the supervisor itself enforces. */
export function unitSettings(settings: Settings = readSettings({}), containers = false): UnitSettings {
  return {
    stopTimeout: Math.max(Math.ceil(settings.PAAS_STOP_TIMEOUT), 1),
    memoryBytes: settings.PAAS_MEMORY_MAX ?? {},
    cpuPercent: settings.PAAS_CPU_MAX ?? {},
    logBytes: settings.PAAS_LOG_MAX_SIZE,
    logFiles: settings.PAAS_LOG_FILES,
    ...(containers && { containers }),
  };
}
