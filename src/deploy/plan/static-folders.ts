import type { Settings } from '../../env/settings.ts';
import { PaasError } from '../../lib/errors.ts';
import { isWithin } from '../../lib/text/paths.ts';
import type { Directive } from '../../nginx/directives.ts';
import { type HasData, locateFolder, type Routing } from '../../nginx/routing.ts';
import type { Build } from '../../state/releases.ts';

interface Lasting {
  persisted?: string[];
  /** The app's own directives for the server block. */
  included?: Directive[];
}

/** Which folder nginx serves at which URL. */
export function placeStaticPaths(
  app: HasData,
  build: Pick<Build, 'appDir' | 'staticPaths'>,
  settings: Settings,
  { persisted = [], included = [] }: Lasting = {},
): Routing['staticPaths'] {
  const byUrl = new Map(
    [...build.staticPaths, ...(settings.NGINX_STATIC_PATHS ?? [])].map(({ url, folder }) => [url, folder]),
  );
  const mapped = [...byUrl].map(([url, folder]) => {
    const place = locateFolder(app, build.appDir, folder, persisted);
    if (place && (settings.NGINX_ALLOW_GIT_FOLDERS || !folder.split('/').includes('.git')))
      return { url, ...place };
    throw new PaasError(
      `${folder} cannot be served`,
      'Name a folder of the repo, or one under $DATA_ROOT, that holds no secrets.',
    );
  });

  const prefixes = [
    ...[...byUrl.keys()].map((url) => `${url}/`),
    ...included.flatMap(({ name, args }) =>
      name === 'location' && !args[0]?.startsWith('~') ? args.slice(-1) : [],
    ),
  ];
  const shown = [...(settings.PAAS_SERVE_DOTFILES ?? []), '.well-known'];
  // A persisted path within a served folder is a link there, so it gets a mapping of its own.
  const within = [...byUrl].flatMap(([partOf, folder]) =>
    persisted.flatMap((path) => {
      const rest = isWithin(folder, path) ? path.slice(folder ? folder.length + 1 : 0) : '';
      const url = `${partOf}/${rest}`;
      // That must not take requests from another location, which may be there to refuse them.
      const isTaken = prefixes.some(
        (prefix) => prefix.length > partOf.length + 1 && `${url}/`.startsWith(prefix),
      );
      const isHidden = rest.split('/').some((name) => name.startsWith('.') && !shown.includes(name));
      const place = rest && !isTaken && !isHidden && locateFolder(app, build.appDir, path, persisted);
      return place ? { url, ...place, partOf } : [];
    }),
  );
  return [...mapped, ...within];
}
