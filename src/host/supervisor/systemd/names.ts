import { digest } from '../../../lib/text/digest.ts';
import type { App } from '../../../state/app.ts';
import { isCronInstance, type Tier } from '../../../state/instances.ts';

export const ACCOUNT = 'paas';
/** The user and the group of what takes webhooks. */
export const RECEIVER = 'paas-webhook';
/** The user that fetches from forges. */
export const FETCHER = 'paas-fetch';
/** The user that installs toolchains. */
export const INSTALLER = 'paas-toolchains';
export const APPS_GROUP = 'paas-apps';
export const INSTALL_FOLDER = '/opt/paas';
export const JOB_STARTER = `${INSTALL_FOLDER}/job`;
export const FIREWALL_LOADER = `${INSTALL_FOLDER}/load-firewall.sh`;
export const LAUNCHER = `${INSTALL_FOLDER}/launch.sh`;
export const RUN_FOLDER = '/run/paas';
/** Names the `paas setup` that has stopped `apply` for a moment. */
export const PAUSED_FILE = `${RUN_FOLDER}/paused`;
export const UNIT_FOLDER = '/etc/systemd/system';

/** Holds the slices below, and has the cap on memory. */
export const TOP_SLICE = 'paas.slice';
export const sliceOf = (part: Tier | 'builds' | 'tasks'): string => `paas-${part}.slice`;

/** The units that start the others. */
export const WAITING_UNITS = ['paas-apply.path', 'paas-maintain.timer', 'paas-nginx.path', 'paas-calls.path'];

export const WAKER_SOCKET = 'paas-wake.socket';
export const WEBHOOK_SOCKET = 'paas-webhook.socket';
export const SOCKET_UNITS = [WAKER_SOCKET, WEBHOOK_SOCKET];

/** Unix names end at 32 characters. No app name has `_`, so a shortened one cannot be another's. */
export function appUser({ name }: App): string {
  return name.length <= 26 ? `paas_${name}` : `paas_${name.slice(0, 14)}_${digest(name)}`;
}

/** Without an instance, the app's template. */
export function unitName(app: App, instance = ''): string {
  return isCronInstance(instance) ? cronUnit(app, instance) : `paas-app-${app.name}@${instance}.service`;
}

export function cronUnit(app: App, instance = '', suffix = '.service'): string {
  return `paas-cron-${app.name}@${instance}${suffix}`;
}

/** Where an earlier paas had the app's units. systemd keeps them after the last instance has gone. */
export const slicesOf = ({ name }: App): string[] =>
  ['app', 'cron'].map((kind) => `system-${`paas-${kind}-${name}`.replaceAll('-', String.raw`\x2d`)}.slice`);
