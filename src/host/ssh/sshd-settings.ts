import { join } from 'node:path';
import * as v from 'valibot';
import { Port } from '../../state/names.ts';
import { ACCOUNT } from '../supervisor/systemd/names.ts';

export const SSHD_CONFIG = '/etc/ssh/sshd_config';
export const SSHD_DROP_INS = `${SSHD_CONFIG}.d`;

const Endpoint = v.object({ address: v.string(), port: Port });

export const SshdSettings = v.object({
  endpoints: v.array(Endpoint),
  /** As they apply to the paas account, with the file and line that first names each. */
  settings: v.record(v.string(), v.object({ words: v.array(v.string()), place: v.string() })),
  /** Whether a Match block treats some addresses differently. */
  dependsOnAddress: v.boolean(),
  complaint: v.nullable(v.string()),
});

export type Endpoint = v.InferOutput<typeof Endpoint>;
export type SshdSettings = v.InferOutput<typeof SshdSettings>;

export function readsOurKeys({ settings }: SshdSettings, file: string): boolean {
  const home = join(file, '../..');
  return (settings.authorizedkeysfile?.words ?? []).some((word) => {
    const path = word.replace('%h', home).replaceAll('%u', ACCOUNT);
    return (path.startsWith('/') ? path : join(home, path)) === file;
  });
}
