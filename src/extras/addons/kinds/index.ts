import { PaasError } from '../../../lib/errors.ts';
import type { Host } from '../../../state/host.ts';
import type { AddonName } from '../../../state/names.ts';
import type { AddonKind } from './kind.ts';
import { mysql } from './mysql.ts';
import { postgres } from './postgres.ts';
import { redis } from './redis.ts';

export const ADDONS: Record<AddonName, AddonKind> = { postgres, redis, mysql };

export function assertInstalled(host: Host, name: AddonName): void {
  if (ADDONS[name].isInstalled(host)) return;
  throw new PaasError(
    `${name} is not installed on the server`,
    `As root on the server, run: apt-get install ${ADDONS[name].debianPackage}`,
  );
}
