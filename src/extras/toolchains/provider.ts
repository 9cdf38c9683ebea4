import { join } from 'node:path';
import * as v from 'valibot';
import type { Attempt } from '../../deploy/change/attempt.ts';
import { explain } from '../../lib/errors.ts';
import { digest } from '../../lib/text/digest.ts';
import type { Toolchains } from '../../runtimes/runtime.ts';
import { readAppState } from '../../state/app.ts';
import { liveRecord, type ReleaseRecord } from '../../state/releases.ts';
import { readState, writeState } from '../../state/store.ts';
import { createEnvironment, searchVersions } from './micromamba.ts';
import { provideFolder, storedToolchains, whileInstalling } from './store.ts';

const LISTING_LASTS_MS = 24 * 3600_000;
const Listing = v.object({
  time: v.number(),
  channel: v.optional(v.string()),
  versions: v.array(v.string()),
});

/** Before a toolchain's name in a record's `caches`. */
export const IN_USE = 'toolchain:';

export const toolchainsOf = (record: Pick<ReleaseRecord, 'caches'> | undefined): string[] =>
  record?.caches.flatMap((key) => (key.startsWith(IN_USE) ? key.slice(IN_USE.length) : [])) ?? [];

/** A toolchain's name is its package's, then its version. */
const versionsIn = (names: string[], of: string): string[] =>
  names.flatMap((name) => (name.replace(/-[\d.]+$/, '') === of ? name.slice(of.length + 1) : []));

/** With `isAfresh`, the build takes the newest versions that fit, whatever the server has kept. */
export function toolchainsFor(attempt: Attempt, isAfresh: boolean): Toolchains {
  const { app, record, report } = attempt;
  const { host } = app;
  const stored = (name: string): string[] => (isAfresh ? [] : versionsIn(storedToolchains(host), name));
  const inUse = (name: string): string | undefined =>
    versionsIn(toolchainsOf(liveRecord(app, readAppState(app))), name).find((one) =>
      stored(name).includes(one),
    );

  const use = async (name: string, what: string, args: string[]): Promise<string> => {
    const folder = await provideFolder(attempt, name, (empty) => {
      report.info(`Fetching ${what} from conda-forge`);
      return createEnvironment(attempt, empty, what, args);
    });
    record.caches.push(IN_USE + name);
    return folder;
  };

  return {
    stored,
    inUse,

    async offered(name) {
      const file = join(host.paths.toolchainRecords, `${name}.json`);
      const channel = host.toolchains?.channel;
      const known = readState(file, Listing);
      if (known && !isAfresh && known.channel === channel && Date.now() - known.time < LISTING_LASTS_MS)
        return known.versions;
      return whileInstalling(attempt, async () => {
        try {
          const versions = await searchVersions(attempt, name);
          writeState(file, { time: Date.now(), channel, versions });
          return versions;
        } catch (error) {
          // The app may need only a version that the server has already.
          if (!known || isAfresh || attempt.signal.aborted) throw error;
          report.warn(`${explain(error).message}\nAn earlier list of its versions is used.`);
          return known.versions;
        }
      });
    },

    provide: ({ package: name, title, isAlone }, version) =>
      use(`${name}-${version}`, `${title} ${version}`, [
        `${name}==${version}`,
        ...(isAlone ? ['--no-deps'] : []),
      ]),

    providePackages(specs) {
      const name = `packages-${digest(specs.toSorted())}`;
      // A set has no version of its own, so the day on which it was solved stands for one.
      const today = new Date().toISOString().slice(0, 10).replaceAll('-', '.');
      return use(`${name}-${inUse(name) ?? stored(name).at(-1) ?? today}`, specs.join(', '), specs);
    },
  };
}
