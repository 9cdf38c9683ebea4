import type { Settings } from '../env/settings.ts';
import type { Tree } from '../git/tree.ts';
import type { Procfile } from '../procfile/interpret.ts';
import type { Variables } from '../state/names.ts';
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
  environment(): Variables;
  /** Defaults for the rest of the build and for the running app; ENV and config override them. */
  provide(variables: Variables): void;
  prependPath(folder: string): void;
  findTool(command: string): string | undefined;
  /** Fails the build, naming the Debian package, unless the command is installed. */
  requireTool(command: string, debianPackage: string): string;
  run(argv: string[], variables?: Variables): Promise<void>;
  /** Runs one of our own scripts; users' text goes in `args`, never in `script`. */
  script(what: string, script: string, ...args: string[]): Promise<void>;
  succeeds(argv: string[]): Promise<boolean>;
  cache(name: string, inputs: unknown): Cache;
}

export interface Runtime {
  name: string;
  /** Looks at the commit's files only, never at what the server has installed. */
  detect(tree: Tree, procfile: Procfile): boolean;
  /** Returns the web command for an app whose Procfile leaves that to the runtime. */
  build(builder: Builder): Promise<string | undefined>;
}
