import { readSettings, type Settings } from '../../env/settings.ts';
import { PaasError } from '../../lib/errors.ts';
import { type Mount, mountText } from '../../nginx/routing.ts';
import type { Host } from '../../state/host.ts';
import type { Variables } from '../../state/names.ts';

/** As much of an app and its server as its address depends on. */
export interface Addressed {
  name: string;
  host: Pick<Host, 'domain'> & { nginx: Pick<Host['nginx'], 'httpPort' | 'httpsPort'> };
}

export type NameSettings = Pick<Settings, 'NGINX_SERVER_NAME'> &
  Partial<Pick<Settings, 'PAAS_REDIRECT_FROM'>>;

/** A name that is in both settings redirects. */
export function mountsOf(app: Addressed, settings: NameSettings): Mount[] {
  const defaults = app.host.domain ? [{ host: `${app.name}.${app.host.domain}`, path: '' }] : [];
  const mounts = settings.NGINX_SERVER_NAME?.length ? settings.NGINX_SERVER_NAME : defaults;
  const served = mounts.filter(({ host }) => !settings.PAAS_REDIRECT_FROM?.includes(host));
  if (served.length === 0 && mounts.length > 0)
    throw new PaasError(
      'PAAS_REDIRECT_FROM has every name of the app, which leaves none to lead to',
      'Put the name that visitors should get into NGINX_SERVER_NAME, and only the others here.',
    );
  return [...new Map(served.map((mount) => [mountText(mount), mount])).values()];
}

export function urlOf({ nginx }: Addressed['host'], { host, path }: Mount, secure = false): string {
  const [scheme, port, usual] = secure ? ['https', nginx.httpsPort, 443] : ['http', nginx.httpPort, 80];
  return `${scheme}://${host.replace('*', 'www')}${port === usual ? '' : `:${port}`}${path}`;
}

/** PAAS_URL and PAAS_DOMAIN, by the settings among these variables. Both are empty for an app with no name. */
function addressVariables(app: Addressed, variables: Variables): Variables {
  const { NGINX_SERVER_NAME = '', PAAS_REDIRECT_FROM = '', NGINX_HTTPS_ONLY = '' } = variables;
  try {
    const settings = readSettings({ NGINX_SERVER_NAME, PAAS_REDIRECT_FROM, NGINX_HTTPS_ONLY });
    const mounts = mountsOf(app, settings);
    const first = mounts.find(({ host }) => !host.startsWith('*')) ?? mounts[0];
    if (first)
      return {
        PAAS_URL: urlOf(app.host, first, settings.NGINX_HTTPS_ONLY),
        PAAS_DOMAIN: first.host.replace('*', 'www'),
      };
  } catch (error) {
    // Whoever reads the settings next reports it, with its file and line.
    if (!(error instanceof PaasError)) throw error;
  }
  return { PAAS_URL: '', PAAS_DOMAIN: '' };
}

/** ENV may both set the names and refer to the address, so it is resolved twice. The names see the default address. */
export function withAddress(
  app: Addressed,
  resolve: (address: Variables, isFinal: boolean) => Variables,
): Variables {
  const draft = resolve(addressVariables(app, {}), false);
  const names = Object.entries(draft).filter(([name]) =>
    /^(NGINX_SERVER_NAME|PAAS_REDIRECT_FROM)$/.test(name),
  );
  return { ...resolve(addressVariables(app, draft), true), ...Object.fromEntries(names) };
}
