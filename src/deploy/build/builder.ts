import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Settings } from '../../env/settings.ts';
import { PaasError } from '../../errors.ts';
import type { Tree } from '../../git/tree.ts';
import type { Procfile } from '../../procfile/interpret.ts';
import type { Builder, Cache } from '../../runtimes/runtime.ts';
import type { AppState } from '../../state/app.ts';
import type { Variables } from '../../state/names.ts';
import { workingFolder } from '../../state/paths.ts';
import { findExecutable, SYSTEM_PATH } from '../../system/exec.ts';
import { digest } from '../../text/digest.ts';
import type { Reporter, Write } from '../../text/reporter.ts';
import { appEnvironment } from '../environment.ts';
import type { Attempt } from '../history.ts';
import { runJob, WIPE } from '../job.ts';
import type { Source } from './source.ts';

const READY_MARKER = '.paas-ready';
const EMPTY_FOLDER = `${WIPE}; wipe "$1"; mkdir "$1"`;

export class AppBuilder implements Builder {
  readonly tree: Tree;
  readonly procfile: Procfile;
  readonly settings: Settings;
  readonly report: Reporter;
  readonly folder: string;
  readonly home: string;
  readonly variables: Variables = {};
  nodeModules: Builder['nodeModules'] = null;

  constructor(
    private readonly attempt: Attempt,
    private readonly source: Source,
    private readonly state: AppState,
    private readonly port: number,
  ) {
    ({ tree: this.tree, procfile: this.procfile, settings: this.settings } = source);
    this.report = attempt.report;
    this.folder = workingFolder(attempt.app.paths, { id: state.nextBuild, appDir: source.tree.folder });
    this.home = attempt.app.paths.home;
  }

  environment(): Variables {
    const build = { ...this.source, variables: this.variables };
    return {
      ...appEnvironment(this.attempt.app, build, this.state.config),
      PORT: String(this.port),
      PROC_TYPE: 'build',
    };
  }

  provide(variables: Variables): void {
    Object.assign(this.variables, variables);
  }

  prependPath(folder: string): void {
    this.variables.PATH = `${folder}:${this.variables.PATH ?? this.attempt.app.host.path}`;
  }

  findTool(command: string): string | undefined {
    return findExecutable(command, this.environment().PATH);
  }

  requireTool(command: string, source: string | { command: string }): string {
    const tool = this.findTool(command);
    if (tool) return tool;
    throw new PaasError(
      `this app needs ${command}, which the server does not have`,
      `As root on the server, run: ${typeof source === 'string' ? `apt-get install ${source}` : source.command}`,
    );
  }

  async run(
    argv: string[],
    variables: Variables = {},
    shown = [basename(argv[0] ?? ''), ...argv.slice(1)].join(' '),
  ): Promise<void> {
    this.report.info(`$ ${shown}`);
    assertSucceeded(shown, await this.job(argv, { ...this.environment(), ...variables }));
  }

  async output(argv: string[]): Promise<string> {
    let text = '';
    assertSucceeded(
      argv.join(' '),
      await this.job(argv, this.environment(), (chunk) => void (text += chunk.toString())),
    );
    return text.trim();
  }

  async script(what: string, script: string, ...args: string[]): Promise<void> {
    assertSucceeded(what, await this.job(['/bin/sh', '-c', script, 'paas', ...args], { PATH: SYSTEM_PATH }));
  }

  async succeeds(argv: string[]): Promise<boolean> {
    return (await this.job(argv, this.environment(), () => {})) === 0;
  }

  cache(name: string, inputs: unknown): Cache {
    const key = `${name}-${digest([inputs, this.state.cacheEpoch])}`;
    const folder = join(this.attempt.app.paths.dependencies, key);
    const marker = join(folder, READY_MARKER);
    this.attempt.record.caches.push(key);
    return {
      folder,
      ready: existsSync(marker),
      fill: async (work) => {
        await this.script('making room for dependencies', EMPTY_FOLDER, folder);
        await work();
        await this.script('saving dependencies', 'sync -f "$1" && chmod 755 "$1" && : >"$2"', folder, marker);
      },
    };
  }

  private job(argv: string[], environment: Variables, write: Write = this.report.write): Promise<number> {
    return runJob(this.attempt.app, { argv, folder: this.folder, environment }, write, this.attempt.signal);
  }
}

export function assertSucceeded(what: string, status: number): void {
  if (status !== 0) throw new PaasError(`${what} failed with status ${status}`, 'Its output is above.');
}
