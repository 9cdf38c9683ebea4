import type { Attempt } from '../../../deploy/change/attempt.ts';
import { PaasError } from '../../../lib/errors.ts';
import { fullReference } from '../../../lib/text/image-reference.ts';
import type { Write } from '../../../lib/text/reporter.ts';
import { type App, type AppState, readAppState } from '../../../state/app.ts';
import type { Image } from '../../../state/containers.ts';
import { typed } from '../../../state/host.ts';
import { parentOf } from '../../../state/names.ts';
import { liveRecord } from '../../../state/releases.ts';
import { addImages, syncImages } from '../podman/store.ts';
import { describeImage, findImage } from './describe.ts';

const repositoryOf = (full: string): string => full.replace(/(@.*|:[\w.-]+)$/, '');

/** What to do about podman's last words, where they are about a registry. */
export function registryHint({ host, name }: App, said: string, registry = 'HOST'): string | undefined {
  if (/unauthorized|denied|authentication required|status(?: code)?:? 40[13]/i.test(said))
    return `If the name is right and the image is private: ${typed(host, `registry:login ${parentOf(name) ?? name} ${registry} --username NAME`)} < PASSWORD-FILE`;
  if (/manifest unknown|name unknown/i.test(said)) return 'Check its name and its tag.';
  if (/toomanyrequests/i.test(said)) return 'The registry limits pulls. Wait, or use registry:login.';
  if (/HTTP response to HTTPS|x509:/.test(said))
    return 'Root can trust that registry in /etc/containers/certs.d or /etc/containers/registries.conf.d.';
  return undefined;
}

export async function fetchImage(attempt: Attempt, reference: string): Promise<void> {
  const { app, report } = attempt;
  const full = fullReference(reference);
  report.step(`Pulling ${reference}`);
  let said = '';
  const write: Write = (chunk) => {
    said = (said + chunk.toString()).slice(-4000);
    report.write(chunk);
  };
  if ((await addImages(attempt, { args: () => ['pull', full], write })) !== 0)
    throw new PaasError(
      `${reference} could not be pulled`,
      registryHint(app, said, full.split('/')[0]) ?? 'The cause is above.',
    );
}

export async function pullImage(attempt: Attempt, reference: string): Promise<Image> {
  const { app, report } = attempt;
  const full = fullReference(reference);
  await fetchImage(attempt, reference);
  await syncImages(app);
  const image = await describeImage(app, full, repositoryOf(full));
  report.info(`It is ${image.digest}`);
  return image;
}

/** The very image that the app has had under this name, so that a database never changes its version unasked. */
export async function keptImage(attempt: Attempt, reference: string, state: AppState): Promise<Image> {
  const { app, report } = attempt;
  const known = Object.entries(state.containers?.pulled ?? {}).find(([key]) => key === reference)?.[1];
  if (!known) return pullImage(attempt, reference);
  const live = liveRecord(app, readAppState(app))?.release.build.containers?.images[reference];
  const present = live?.id === known.id ? live : await findImage(app, known.id);
  if (present) return { ...present, digest: known.digest };
  return pullImage(attempt, known.digest ?? reference).catch((error: unknown) => {
    if (!known.digest || attempt.signal.aborted) throw error;
    report.warn(`the registry does not give the ${reference} that the app had, so it gets today's.`);
    return pullImage(attempt, reference);
  });
}
