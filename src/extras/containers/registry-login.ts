import type { Change } from '../../deploy/change/change.ts';
import { createIfMissing } from '../../deploy/flows/create-destroy.ts';
import { PaasError } from '../../lib/errors.ts';
import { type Logins, readLogins, writeLogins } from '../../state/registry-logins.ts';
import { registryHint } from './build/pull.ts';
import { assertContainersAllowed } from './podman/engine.ts';
import { tryLogin } from './podman/store.ts';

/** Keeps a login only once the registry has accepted it. */
export async function logIn(change: Change, registry: string, login: Logins[string]): Promise<void> {
  const { app } = change;
  assertContainersAllowed(app);
  await createIfMissing(app);
  const refusal = await tryLogin(change, registry, login);
  if (refusal !== undefined)
    throw new PaasError(
      `the login to ${registry} failed: ${refusal}`,
      /invalid username|40[13]/.test(refusal)
        ? 'Check the user name and the password.'
        : registryHint(app, refusal),
    );
  writeLogins(app, { ...readLogins(app), [registry]: login });
}
