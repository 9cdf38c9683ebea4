import type { Settings } from '../../env/settings.ts';
import { flatten } from '../../nginx/directives.ts';
import { type Release, webType } from '../../state/releases.ts';
import type { ParsedRelease } from './environment.ts';

/** 0 for an app that never sleeps. */
export const idleSeconds = ({ PAAS_IDLE, UWSGI_IDLE }: Settings): number => PAAS_IDLE ?? UWSGI_IDLE ?? 0;

export function obstacleToSleep({ includes, services, build }: Release): string | undefined {
  const sidecar = services?.find(({ sidecarOf }) => sidecarOf && sidecarOf === webType(build));
  if (sidecar) return `${sidecar.name} shares the network of ${sidecar.sidecarOf}`;
  // nginx has one auth_request for a location, and with `satisfy any` its success would let everybody in.
  const found = flatten([...includes.server, ...includes.location]).find(
    ({ name, args: [first] }) =>
      name === 'auth_request' || (name === 'satisfy' && first?.toLowerCase() !== 'all'),
  );
  return found && `its nginx directives have "${found.name} ${found.args.join(' ')}"`;
}

export function sleepWarnings({ release, settings }: ParsedRelease, hasName: boolean): string[] {
  if (idleSeconds(settings) === 0 || !webType(release.build)) return [];
  const obstacle = obstacleToSleep(release);
  if (obstacle) return [`The app never sleeps, because ${obstacle}.`];
  if (!hasName) return ['The app never sleeps, because it has no domain at which a request could wake it.'];
  return settings.PORT || settings.PAAS_ALLOW_FROM?.length
    ? ['Only a request through nginx wakes the app. While it sleeps, its own port is closed.']
    : [];
}
