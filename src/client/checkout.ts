import { existsSync, lstatSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join, posix, resolve } from 'node:path';
import { type AppFiles, type AppFolder, readAppFiles } from '../deploy/build/source/app-files.ts';
import { type Addressed, withAddress } from '../deploy/plan/address.ts';
import { resolveEnvironment } from '../env/expand.ts';
import { assertWithinLimits } from '../env/limits.ts';
import { readSettings, type Settings } from '../env/settings.ts';
import { brokenLink } from '../host/git/tree.ts';
import { assertFileSize, type Warn } from '../lib/text/user-file.ts';
import type { Variables } from '../state/names.ts';
import type { EnvEntry } from '../state/releases.ts';

const LOCAL_ADDRESS = { PAAS_URL: 'http://localhost:5000', PAAS_DOMAIN: 'localhost' };

export class DiskFolder implements AppFolder {
  constructor(
    private readonly top: string,
    readonly folder = '',
  ) {}

  get path(): string {
    return resolve(this.top, this.folder);
  }

  within(folder: string): this {
    return new DiskFolder(this.top, folder) as this;
  }

  fullPath(name: string): string {
    return posix.join(this.folder, name);
  }

  names(): string[] {
    return existsSync(this.path) ? readdirSync(this.path) : [];
  }

  async bytes(name: string): Promise<Buffer | undefined> {
    const file = join(this.path, name);
    if (!existsSync(file) && lstatSync(file, { throwIfNoEntry: false }))
      throw brokenLink(this.fullPath(name));
    // A laptop's disk may ignore case, but the server's will not.
    if (!existsSync(file) || !readdirSync(dirname(file)).includes(basename(file)) || !statSync(file).isFile())
      return undefined;
    assertFileSize(name, statSync(file).size);
    return readFileSync(file);
  }
}

export interface Checkout extends AppFiles<DiskFolder> {
  /** ENV's own variables. */
  variables: Variables;
  environment: Variables;
}

/** `inherited` stands in for the environment that the server would provide, and `app` gives the address. */
export async function readCheckout(
  folder: string,
  inherited: Variables,
  overrides: Variables,
  warn: Warn,
  app?: Addressed,
): Promise<Checkout> {
  const top = new DiskFolder(folder);
  const base = {
    APP: basename(top.path),
    BIND_ADDRESS: '127.0.0.1',
    DATA_ROOT: join(top.path, '.paas/data'),
    LOG_ROOT: join(top.path, '.paas/logs'),
    PAAS_COMMIT: 'local',
    SOURCE_VERSION: 'local',
    ...inherited,
  };
  const environmentWith = (entries: EnvEntry[], onWarning: Warn = () => {}): Variables => {
    const resolve = (address: Variables, isFinal = true): Variables => ({
      ...{ ...address, ...base },
      ...resolveEnvironment(entries, overrides, { ...address, ...base }, isFinal ? onWarning : () => {}),
    });
    return app ? withAddress(app, resolve) : resolve(LOCAL_ADDRESS);
  };
  const settingsWith = (entries: EnvEntry[]): Settings =>
    readSettings(ownOf(entries, environmentWith(entries)), entries);
  const ownOf = (entries: EnvEntry[], environment: Variables): Variables =>
    Object.fromEntries(
      [...entries.map(({ name }) => name), ...Object.keys(overrides)].map((name) => [
        name,
        environment[name] ?? '',
      ]),
    );
  const files = await readAppFiles(top, settingsWith, warn);
  const environment = environmentWith(files.envFile, warn);
  const variables = ownOf(files.envFile, environment);
  assertWithinLimits(variables);
  return { ...files, variables, environment };
}
