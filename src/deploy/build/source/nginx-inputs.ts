import { existsSync } from 'node:fs';
import type { Settings } from '../../../env/settings.ts';
import { Tree } from '../../../host/git/tree.ts';
import { PaasError } from '../../../lib/errors.ts';
import { canListen } from '../../../lib/system/sockets.ts';
import { readUserFile, type Warn } from '../../../lib/text/user-file.ts';
import { refreshCloudflareNetworks } from '../../../nginx/cloudflare.ts';
import type { Directive } from '../../../nginx/directives.ts';
import { expandInclude } from '../../../nginx/include/expand.ts';
import { parseNginx } from '../../../nginx/include/parse.ts';
import { isTrusted } from '../../../nginx/installed.ts';
import type { App } from '../../../state/app.ts';
import type { Variables } from '../../../state/names.ts';
import type { Build, Release } from '../../../state/releases.ts';
import type { AppFolder } from './app-files.ts';

const FILES = { server: 'NGINX_INCLUDE_FILE', location: 'PAAS_NGINX_LOCATION_FILE' } as const;

export async function readIncludes(
  tree: AppFolder,
  settings: Settings,
  environment: Variables,
  warn: Warn,
): Promise<Release['includes']> {
  const read = async (setting: (typeof FILES)[keyof typeof FILES]): Promise<Directive[]> => {
    const name = settings[setting];
    if (!name) return [];
    const text = await readUserFile(tree, name, warn);
    if (text === undefined)
      throw new PaasError(
        `${setting} names ${name}, and there is no such file`,
        'Commit the file, or unset it.',
      );
    return expandInclude(parseNginx(tree.fullPath(name), text), environment);
  };
  return { server: await read(FILES.server), location: await read(FILES.location) };
}

/** Gathers what routing needs from outside the settings. The includes come from git, not from the app's folder. */
export async function gatherNginxInputs(
  app: App,
  build: Build,
  settings: Settings,
  environment: Variables,
  warn: Warn,
): Promise<Release['includes']> {
  if (settings.NGINX_CLOUDFLARE_ACL) await refreshCloudflareNetworks(app.host, warn);
  for (const name of ['NGINX_IPV4_ADDRESS', 'NGINX_IPV6_ADDRESS'] as const) {
    const address = settings[name];
    if (address && address !== '::' && !(await canListen(address, 0))) {
      throw new PaasError(
        `${name} is ${address}, which is not an address of this server`,
        'Correct it, or unset it.',
      );
    }
  }
  if (settings.NGINX_CACHE_PATH && app.host.supervisor === 'systemd' && !isTrusted(app)) {
    warn(`NGINX_CACHE_PATH is not used until root runs: paas nginx:trust ${app.name}`);
  } else if (settings.NGINX_CACHE_PATH && !existsSync(settings.NGINX_CACHE_PATH)) {
    warn('NGINX_CACHE_PATH does not exist, so the default is used.');
  }
  if (!settings[FILES.server] && !settings[FILES.location]) return { server: [], location: [] };
  if (!build.commit)
    throw new PaasError(
      `${FILES.server} and ${FILES.location} name files of a commit, and an image has none`,
      'Unset them.',
    );
  return readIncludes(
    (await Tree.read(app.paths.repo, build.commit)).within(build.appDir),
    settings,
    environment,
    warn,
  );
}
