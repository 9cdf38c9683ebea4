import { settingsWithConfig } from '../deploy/build/environment.ts';
import { mountsOf, urlOf } from '../deploy/plan/address.ts';
import { mounts } from '../env/values.ts';
import { PaasError } from '../lib/errors.ts';
import { didYouMean } from '../lib/text/suggest.ts';
import { installedRouting, takenMount } from '../nginx/installed.ts';
import { type Mount, mountText } from '../nginx/routing.ts';
import { type App, readAppState } from '../state/app.ts';
import { parentOf, type Variables } from '../state/names.ts';
import { editConfig } from './config.ts';
import {
  type AppCall,
  type Command,
  JSON_OPTION,
  parseArgument,
  printListing,
  withArguments,
} from './kit/command.ts';

/** With the names that redirect, so that an edit does not drop them. */
function currentMounts(app: App, config: Variables): Mount[] {
  return mountsOf(app, { NGINX_SERVER_NAME: settingsWithConfig(app, config).NGINX_SERVER_NAME });
}

/** The names live in NGINX_SERVER_NAME, so a change to them is an ordinary change of config. */
function editDomains(call: AppCall, edit: (current: string[], named: string[]) => string[]): Promise<void> {
  const named = parseArgument('each name', mounts, call.args.join(' '));
  if (parentOf(call.app.name)) throw new PaasError('a preview is served at its own name only');
  const isAdding = call.verb === 'domains:add';
  const editNames = (config: Variables): Variables => {
    const taken = isAdding && takenMount(call.app, named);
    if (taken)
      throw new PaasError(`${mountText(taken)} belongs to another app`, 'Remove it from that app first.');
    const names = edit(currentMounts(call.app, config).map(mountText), named.map(mountText));
    return { ...config, NGINX_SERVER_NAME: [...new Set(names)].join(',') };
  };
  return editConfig(call, editNames, isAdding ? named : []);
}

export const domainCommands: Command[] = [
  {
    usage: 'domains <app>',
    summary: "List an app's names",
    options: [JSON_OPTION],
    on: 'app',
    audit: false,
    run(call) {
      const { app } = call;
      const routing = installedRouting(app);
      const listed = (routing?.mounts ?? currentMounts(app, readAppState(app).config)).map((mount) => ({
        name: mountText(mount),
        url: urlOf(app.host, mount, routing?.httpsOnly),
      }));
      printListing(call, listed, () => listed.map(({ name }) => name).join('\n'));
    },
  },
  {
    usage: 'domains:add <app> <names...>',
    summary: 'Serve the app at more names, or at NAME/PATH',
    on: 'app',
    audit: withArguments,
    run: (call) => editDomains(call, (current, named) => [...current, ...named]),
  },
  {
    usage: 'domains:remove <app> <names...>',
    summary: 'Stop serving the app at these names',
    on: 'app',
    audit: withArguments,
    run: (call) =>
      editDomains(call, (current, named) => {
        const absent = named.find((name) => !current.includes(name));
        if (absent)
          throw new PaasError(
            `${call.app.name} is not served at ${absent}`,
            didYouMean(absent, current).trim(),
          );
        const left = current.filter((name) => !named.includes(name));
        if (
          left.length === 0 &&
          mountsOf(call.app, { NGINX_SERVER_NAME: [] }).some((mount) => named.includes(mountText(mount)))
        ) {
          throw new PaasError(
            'an app with no other name keeps its default one',
            'Add another name first, or stop the app.',
          );
        }
        return left;
      }),
  },
];
