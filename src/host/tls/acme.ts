import { Agent } from 'node:https';
import { join } from 'node:path';
import { PaasError } from '../../lib/errors.ts';
import { ensureFolder, readIfPresent, writeAtomic } from '../../lib/system/files.ts';
import { trustedRoots } from '../../lib/system/trusted-roots.ts';
import type { Host } from '../../state/host.ts';
import { challengeFor } from './challenges.ts';

/** The CA asked us to stay away until then. */
export class RateLimited extends PaasError {
  constructor(
    message: string,
    readonly until: number,
  ) {
    super(message);
  }
}

/** acme-client turns a failed connection into a TypeError, so its cause is noted here. */
class WatchedAgent extends Agent {
  lastError = 'no answer';

  override createConnection(
    ...args: Parameters<Agent['createConnection']>
  ): ReturnType<Agent['createConnection']> {
    return super.createConnection(...args)?.on('error', (error) => (this.lastError = error.message));
  }
}

/** Gets a certificate for one name, and returns its chain and key as PEM. */
export async function orderCertificate(host: Host, directoryUrl: string, name: string): Promise<string> {
  const acme = await import('acme-client');
  const httpsAgent = new WatchedAgent({ ca: trustedRoots(host.acme?.rootCertificate) });
  Object.assign(acme.axios.defaults, { timeout: 20_000, httpsAgent });
  // Retrying is the caller's job, with pauses of minutes and no lock held.
  Object.assign((acme.axios.defaults as { acmeSettings?: object }).acmeSettings ?? {}, {
    retryMaxAttempts: 0,
  });
  let retryAfter = 0;
  const watcher = acme.axios.interceptors.response.use((response) => {
    const header = response.status >= 429 ? String(response.headers['retry-after'] ?? '') : '';
    if (header)
      retryAfter = /^\d+$/.test(header) ? Date.now() + Number(header) * 1000 : Date.parse(header) || 0;
    return response;
  });

  ensureFolder(host.paths.acme, 0o700);
  const accountFile = join(host.paths.acme, 'account.pem');
  const accountKey = readIfPresent(accountFile) ?? (await acme.crypto.createPrivateEcdsaKey()).toString();
  writeAtomic(accountFile, accountKey);
  const challenge = challengeFor(host, name);

  try {
    const names = { altNames: [name], ...(name.length <= 64 && { commonName: name }) };
    const [key, csr] = await acme.crypto.createCsr(names, await acme.crypto.createPrivateEcdsaKey());
    const client = new acme.Client({
      directoryUrl,
      accountKey,
      backoffMin: 500,
      backoffMax: 10_000,
      backoffAttempts: 10,
    });
    const chain = await client.auto({
      csr,
      email: host.acme?.email,
      termsOfServiceAgreed: true,
      challengePriority: [challenge.type],
      // A server often cannot reach its own public address.
      skipChallengeVerification: true,
      challengeCreateFn: (_, { token }, answer) => challenge.present(token, answer),
      challengeRemoveFn: (_, { token }, answer) => challenge.cleanUp(token, answer),
    });
    return `${chain}\n${key.toString()}`;
  } catch (error) {
    if (error instanceof TypeError)
      throw new PaasError(`cannot reach ${directoryUrl}: ${httpsAgent.lastError}`);
    throw retryAfter ? new RateLimited((error as Error).message, retryAfter) : error;
  } finally {
    acme.axios.interceptors.response.eject(watcher);
  }
}
