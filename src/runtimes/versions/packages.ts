import { join } from 'node:path';
import * as v from 'valibot';
import { textOf } from '../../host/git/tool-files.ts';
import { PaasError } from '../../lib/errors.ts';
import { listFolder, readIfPresent } from '../../lib/system/files.ts';
import { listed } from '../../lib/text/format.ts';
import type { Builder } from '../runtime.ts';
import script from './packages.sh?raw';

const Installed = v.object({ files: v.array(v.string()) });
const DEBIAN_PACKAGE = /^[a-z0-9][a-z0-9+.-]+$/;

const nameOf = (spec: string): string => spec.replace(/=.*/, '');

/** The files of the packages themselves, without those of what they depend on. */
function filesOf(folder: string, names: string[]): string[] {
  const records = listFolder(join(folder, 'conda-meta')).filter((file) =>
    names.includes(file.replace(/(-[^-]+){2}$/, '')),
  );
  return records.flatMap((file) => {
    try {
      return v.parse(Installed, JSON.parse(readIfPresent(join(folder, 'conda-meta', file)) ?? '')).files;
    } catch {
      // A package may have made it a link to a file of the account's, which the parser's error would quote.
      throw new PaasError(`the list of files of ${file.replace(/\.json$/, '')} cannot be read`);
    }
  });
}

/** PAAS_PACKAGES. Returns their folder. */
export async function providePackages(builder: Builder): Promise<string | undefined> {
  const specs = [...new Set(builder.settings.PAAS_PACKAGES)];
  if (specs.length === 0) return undefined;
  if (!builder.toolchains)
    throw new PaasError(
      'PAAS_PACKAGES needs a server that fetches from conda-forge',
      'As root on the server, run: paas setup --toolchains',
    );
  const folder = await builder.toolchains.providePackages(specs);
  const files = filesOf(folder, specs.map(nameOf));
  // What the packages depend on, such as a Python, must not take the place of the app's own.
  const programs = files.flatMap((file) => (/^s?bin\/[^./][^/]*$/.test(file) ? join(folder, file) : []));
  const links = join(builder.at('').folder, '.paas/packages');
  await builder.script('linking the packages', script, 'link_programs', links, ...programs);
  const hasLibrary = files.some((file) => /^lib\/[^/]+\.so/.test(file));
  const curl = hasLibrary && !files.includes('bin/curl') && builder.findTool('curl');
  if (curl) await builder.script('linking curl', script, 'keep_own_libraries', links, curl);
  builder.prependPath(links);
  builder.provide({ PATH: `${builder.providedPath()}:${folder}/bin` });
  if (hasLibrary)
    builder.provide({
      ...{ LD_LIBRARY_PATH: `${folder}/lib`, LIBRARY_PATH: `${folder}/lib`, CPATH: `${folder}/include` },
      PKG_CONFIG_PATH: `${folder}/lib/pkgconfig:${folder}/share/pkgconfig`,
    });
  builder.report.info(`Using ${specs.join(', ')}, from conda-forge`);
  return folder;
}

/** Its words, as Heroku's apt buildpack splits them. A URL or a `:repo:` line is no package. */
export function parseAptfile(text: string): { packages: string[]; others: string[] } {
  const lines = text.split('\n').map((line) => line.replace(/(^|\s)#.*/, '').trim());
  const words = lines.flatMap((line) => (line.startsWith(':') ? line : line.split(/\s+/))).filter(Boolean);
  const bare = (word: string): string => word.replace(/(:\w+)?(=\S+)?$/, '');
  return {
    packages: [
      ...new Set(words.map(bare).filter((name) => DEBIAN_PACKAGE.test(name) && !name.endsWith('.deb'))),
    ],
    others: words.filter((word) => !DEBIAN_PACKAGE.test(bare(word)) || word.endsWith('.deb')),
  };
}

/** The name that conda-forge is likely to have for a Debian package. */
const likelyName = (name: string): string =>
  name.replace(/-(dev|tools|utils|bin|ocr)$/, '').replace(/(?<=^lib[a-z-]+)-?[\d.-]+(t64)?$/, '');

export async function checkAptfile(builder: Builder): Promise<void> {
  const { tree, report, settings } = builder;
  if (!tree.has('Aptfile')) return;
  const { packages, others } = parseAptfile(await textOf(tree, 'Aptfile'));
  const file = tree.fullPath('Aptfile');
  if (others.length > 0) report.warn(`${file} has ${listed(others)}, which paas cannot check or install.`);
  const installed = new Set(
    (await builder.script('listing packages', script, 'installed_packages')).split(/[\s,]+/),
  );
  const given = settings.PAAS_PACKAGES ?? [];
  const missing = packages.filter(
    (name) => !installed.has(name) && !given.some((spec) => [name, likelyName(name)].includes(nameOf(spec))),
  );
  if (missing.length === 0) return;
  const setting = [...new Set([...given, ...missing.map(likelyName)])].join();
  report.warn(
    [
      `${file} lists ${missing.join(', ')}, which the server does not have. There are two remedies:`,
      `  As root on the server, run: apt-get install ${missing.join(' ')}`,
      `  Or take them from conda-forge, whose names may differ: PAAS_PACKAGES=${setting}${builder.toolchains ? '' : ' (after paas setup --toolchains)'}`,
    ].join('\n'),
  );
}
