import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Settings } from '../../env/settings.ts';
import type { Tree } from '../../host/git/tree.ts';
import { PaasError } from '../../lib/errors.ts';
import { findExecutable, SYSTEM_PATH } from '../../lib/system/exec.ts';
import { readIfPresent } from '../../lib/system/files.ts';
import { digest } from '../../lib/text/digest.ts';
import type { Reporter, Write } from '../../lib/text/reporter.ts';
import type { Procfile } from '../../procfile/interpret.ts';
import type { Builder, Cache, Guess, Toolchains } from '../../runtimes/runtime.ts';
import type { AppState } from '../../state/app.ts';
import type { Variables } from '../../state/names.ts';
import { workingFolder } from '../../state/paths.ts';
import type { Build } from '../../state/releases.ts';
import { shellCall } from '../as-app/app-user.ts';
import { onData, viaBash } from '../as-app/launch-script.ts';
import { runJob } from '../as-app/lifeline.ts';
import type { Attempt } from '../change/attempt.ts';
import { assertSucceeded } from '../change/failure.ts';
import caches from './caches.sh?raw';
import { appEnvironment } from './environment.ts';
import { soleGuess } from './source/guesses.ts';
import type { Source } from './source/source.ts';
import type { WorkTree } from './work-tree.ts';

const READY_MARKER = '.paas-ready';

/** One build, as all its builders share it. */
export interface BuildInProgress {
  attempt: Attempt;
  source: Source;
  state: AppState;
  workTree: WorkTree;
  port: number;
  made: Pick<Build, 'variables' | 'nodeModules'>;
  toolchains: Toolchains | undefined;
  /** The folder of PAAS_PACKAGES. */
  packages?: string;
  /** Whether another runtime builds after the current one. */
  hasMoreRuntimes?: boolean;
  /** Those of the build step that is running. */
  stepVariables?: Variables;
}

export class AppBuilder implements Builder {
  readonly procfile: Procfile;
  readonly settings: Settings;
  readonly report: Reporter;
  readonly folder: string;
  readonly home: string;
  readonly thisBuildOnly: string;
  readonly isOldApp: boolean;
  readonly toolchains: Toolchains | undefined;
  readonly guess: Guess | undefined;

  constructor(
    private readonly build: BuildInProgress,
    readonly tree: Tree = build.source.tree,
  ) {
    const { attempt, source, state } = build;
    ({ procfile: this.procfile, settings: this.settings, isOldApp: this.isOldApp } = source);
    this.toolchains = build.toolchains;
    this.guess = soleGuess(source.guesses);
    this.report = attempt.report;
    this.folder = workingFolder(attempt.app.paths, { id: state.nextBuild, appDir: tree.folder });
    this.home = attempt.app.paths.home;
    // Not the build's folder, which the next try after a failure gets again.
    this.thisBuildOnly = `v${attempt.record.number} ${attempt.record.createdAt}`;
  }

  at(folder: string): Builder {
    return new AppBuilder(this.build, this.tree.within(folder));
  }

  cloneAhead(nodeModules: Build['nodeModules']): void {
    this.build.made.nodeModules = nodeModules;
  }

  environment(variables = this.build.made.variables): Variables {
    const { attempt, source, state, port } = this.build;
    return {
      ...appEnvironment(attempt, { ...source, variables }, state.config),
      PORT: String(port),
      PROC_TYPE: 'build',
    };
  }

  serverPath(): string {
    return this.environment({}).PATH ?? '';
  }

  provide(variables: Variables): void {
    Object.assign(this.build.made.variables, variables);
  }

  providedPath(): string {
    return this.build.made.variables.PATH ?? this.build.attempt.app.host.path;
  }

  prependPath(folder: string): void {
    this.provide({ PATH: `${folder}:${this.providedPath()}` });
  }

  findTool(command: string): string | undefined {
    return findExecutable(command, this.environment().PATH);
  }

  requireTool(command: string, source: string | { hint: string }): string {
    const tool = this.findTool(command);
    if (tool) return tool;
    throw new PaasError(
      `this app needs ${command}, which the server does not have`,
      typeof source === 'string' ? `As root on the server, run: apt-get install ${source}` : source.hint,
    );
  }

  async run(
    argv: string[],
    variables: Variables = {},
    shown = [basename(argv[0] ?? ''), ...argv.slice(1)].join(' '),
  ): Promise<void> {
    this.report.info(`$ ${shown}`);
    await this.build.workTree.lendGit();
    const environment = { ...this.environment(), ...this.build.stepVariables, ...variables };
    assertSucceeded(shown, await this.job(argv, environment, this.report.write));
  }

  async runAll(commands: string[][]): Promise<void> {
    for (const argv of commands) await this.run(argv);
  }

  async tryRun(argv: string[]): Promise<{ ok: boolean; output: string }> {
    await this.build.workTree.lendGit();
    return this.ask(argv);
  }

  async buildStep(own: () => Promise<unknown>, variables: Variables = {}): Promise<void> {
    const command = this.build.source.buildCommand;
    this.build.stepVariables = variables;
    if (!command) await own();
    // It runs once, with the tools and dependencies of all runtimes.
    else if (!this.build.hasMoreRuntimes) await this.run(viaBash('eval "$PAAS_BUILD_COMMAND"'), {}, command);
    this.build.stepVariables = undefined;
  }

  async write(file: string, text: string): Promise<void> {
    // By a rename, since the file may be a link.
    const invocation = {
      argv: ['mv', '-fT', `${file}.paas`, file],
      folder: this.folder,
      environment: { PATH: SYSTEM_PATH },
      files: { [`${file}.paas`]: text },
    };
    const { app, signal } = this.build.attempt;
    assertSucceeded(`writing ${file}`, await runJob(app, 'ours', invocation, this.report.write, signal));
  }

  async ask(argv: string[], variables: Variables = {}): Promise<{ ok: boolean; output: string }> {
    const { status, output } = await this.capture(argv, { ...this.environment(), ...variables });
    return { ok: status === 0, output: output.trim() };
  }

  script(what: string, script: string, name: string, ...args: string[]): Promise<string> {
    return this.utility(what, shellCall(script, name, ...args));
  }

  async utility(what: string, argv: string[]): Promise<string> {
    const { status, output } = await this.capture(argv, { PATH: SYSTEM_PATH }, 'ours');
    if (status !== 0) this.report.write(output);
    assertSucceeded(what, status);
    return output;
  }

  async writtenFiles(): Promise<string[]> {
    return (await this.build.workTree.changes(this.folder)).written;
  }

  async fingerprint(keep: (path: string) => boolean): Promise<unknown> {
    const { written, deleted } = await this.build.workTree.changes(this.folder);
    // A link stays the same when its target changes.
    const hasLink = this.tree
      .entries(keep)
      .some(({ kind, path }) => kind === 'link' && !path.includes('node_modules/'));
    return hasLink || [...written, ...deleted].some(keep) ? this.thisBuildOnly : this.tree.fingerprint(keep);
  }

  variablesLike(pattern: RegExp, texts: Iterable<string> = []): unknown {
    const named = [...texts].flatMap((text) => Array.from(text.matchAll(/\$\{?(\w+)/g), ([, name]) => name));
    return Object.entries(this.environment())
      .filter(([name]) => pattern.test(name) || named.includes(name))
      .sort();
  }

  cache(name: string, inputs: unknown): Cache {
    const { attempt, state, packages } = this.build;
    // What was compiled for one release of the distribution, or with other packages, may not load.
    const system = [readIfPresent('/etc/os-release'), ...(packages ? [packages] : [])];
    const key = `${name}-${digest([inputs, state.cacheEpoch, ...system])}`;
    const folder = join(attempt.app.paths.dependencies, key);
    const marker = join(folder, READY_MARKER);
    attempt.record.caches.push(key);
    return {
      folder,
      ready: existsSync(marker),
      fill: async (work) => {
        await this.script('making room for dependencies', caches, 'empty_cache', folder);
        if ((await work()) === false) return;
        await this.script('saving dependencies', caches, 'mark_ready', folder, marker);
      },
    };
  }

  private async capture(
    argv: string[],
    environment: Variables,
    kind?: 'ours',
  ): Promise<{ status: number; output: string }> {
    const chunks: Buffer[] = [];
    const status = await this.job(argv, environment, (chunk) => void chunks.push(Buffer.from(chunk)), kind);
    return { status, output: Buffer.concat(chunks).toString() };
  }

  private job(argv: string[], environment: Variables, write: Write, kind?: 'ours'): Promise<number> {
    const { attempt } = this.build;
    const invocation = onData(attempt, { argv, folder: this.folder, environment });
    return runJob(attempt.app, kind ?? 'build', invocation, write, attempt.signal);
  }
}
