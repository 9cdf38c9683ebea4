import type { Settings } from '../env/settings.ts';
import type { Tree } from '../git/tree.ts';
import type { Procfile } from '../procfile/interpret.ts';
import type { Variables } from '../state/names.ts';
import type { Build } from '../state/releases.ts';
import type { Reporter } from '../text/reporter.ts';

/** A folder that outlives the build, named after everything that went into it. */
export interface Cache {
  folder: string;
  /** Whether an earlier build filled it. */
  ready: boolean;
  /** Empties the folder, has `work` fill it, and only then marks it ready. */
  fill(work: () => Promise<void>): Promise<void>;
}

/** What a runtime builds with. Commands run as the app's user, in its working folder. */
export interface Builder {
  readonly tree: Tree;
  readonly procfile: Procfile;
  readonly settings: Settings;
  readonly report: Reporter;
  readonly folder: string;
  readonly home: string;
  /** Set by a runtime whose node_modules should be cloned ahead of the next build. */
  nodeModules: Build['nodeModules'];
  environment(): Variables;
  /** Defaults for the rest of the build and for the running app; ENV and config override them. */
  provide(variables: Variables): void;
  prependPath(folder: string): void;
  findTool(command: string): string | undefined;
  /** Fails the build unless the command is installed, naming its Debian package or another way to get it. */
  requireTool(command: string, source: string | { command: string }): string;
  /** `shown` stands for a command line that is too long to print. */
  run(argv: string[], variables?: Variables, shown?: string): Promise<void>;
  output(argv: string[]): Promise<string>;
  /** Runs one of our own scripts; users' text goes in `args`, never in `script`. */
  script(what: string, script: string, ...args: string[]): Promise<void>;
  succeeds(argv: string[]): Promise<boolean>;
  cache(name: string, inputs: unknown): Cache;
}

export interface Runtime {
  name: string;
  /** Among several runtimes that are detected, one whose tools the Procfile runs wins, then one with a lock file. */
  tools: RegExp;
  lockFiles: string[];
  /** Looks at the commit's files only, never at what the server has installed. */
  detect(tree: Tree): boolean;
  /** Returns the web command for an app whose Procfile leaves that to the runtime. */
  build(builder: Builder): Promise<string | undefined>;
}
