import { assertContainersAllowed } from '../as-app/containers/engine.ts';
import { tryLogin } from '../as-app/containers/store.ts';
import { registryHint } from '../build/images/pull.ts';
import type { Change } from '../change/change.ts';
import { PaasError } from '../errors.ts';
import { type Logins, readLogins, writeLogins } from '../state/registries.ts';
import { createIfMissing } from './create-destroy.ts';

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
