import type { Settings } from '../env/settings.ts';
import type { Tree } from '../host/git/tree.ts';
import type { Reporter } from '../lib/text/reporter.ts';
import type { Procfile } from '../procfile/interpret.ts';
import type { Variables } from '../state/names.ts';
import type { Build } from '../state/releases.ts';

/** A folder that outlives the build, named after everything that went into it. */
export interface Cache {
  folder: string;
  /** Whether an earlier build filled it. */
  ready: boolean;
  /** Empties the folder, has `work` fill it, and only then marks it ready, unless `work` returns false. */
  fill(work: () => Promise<unknown>): Promise<void>;
}

/** What a commit says about an app. */
export interface AppSource {
  readonly tree: Tree;
  readonly procfile: Procfile;
  readonly settings: Settings;
}

/** What a runtime builds with. Commands run as the app's user, in its working folder. */
export interface Builder extends AppSource {
  readonly report: Reporter;
  readonly folder: string;
  readonly home: string;
  /** A cache input that no other build has, for what cannot be shown to come out the same. */
  readonly thisBuildOnly: string;
  /** The same build, with `tree`, `folder` and commands in another folder of the commit. */
  at(folder: string): Builder;
  /** Names a node_modules cache that should be cloned ahead of the next build. */
  cloneAhead(nodeModules: Build['nodeModules']): void;
  environment(): Variables;
  /** The PATH without what runtimes have put on it. */
  serverPath(): string;
  /** Defaults for the rest of the build and for the running app; ENV and config override them. */
  provide(variables: Variables): void;
  prependPath(folder: string): void;
  findTool(command: string): string | undefined;
  /** Fails the build unless the command is installed, naming its Debian packages or giving another hint. */
  requireTool(command: string, source: string | { hint: string }): string;
  /** For what may run the app's code. `shown` stands for a command line that is too long to print. */
  run(argv: string[], variables?: Variables, shown?: string): Promise<void>;
  /** The same, in silence. */
  succeeds(argv: string[]): Promise<boolean>;
  /** For a question to a tool, which runs none of the app's code. */
  ask(argv: string[], variables?: Variables): Promise<{ ok: boolean; output: string }>;
  /** Runs a program of the system's, such as mkdir, and returns its output. */
  utility(what: string, argv: string[]): Promise<string>;
  /** The same for one function of a .sh file of ours. Users' text goes in `args`. */
  script(what: string, script: string, name: string, ...args: string[]): Promise<string>;
  /** The files that the build has written so far. A node_modules folder counts as one, with a closing slash. */
  writtenFiles(): Promise<string[]>;
  /** A cache input for the chosen files. If the build has changed one, it is for this build only. */
  fingerprint(keep: (path: string) => boolean): Promise<unknown>;
  /** A cache input for the variables whose names match, and for those that `texts` refer to. */
  variablesLike(pattern: RegExp, texts?: Iterable<string>): unknown;
  cache(name: string, inputs: unknown): Cache;
}

/** The web command, or the folder of a site that the build made. */
export type Served = string | { site: string };

export interface Runtime {
  name: string;
  /** Among several runtimes that are detected, one whose tools the Procfile runs wins, then one with a lock file. */
  tools: RegExp;
  lockFiles: string[];
  /** The folders in HOME where its tools keep downloads. */
  downloads: string[];
  /** Looks at the commit's files only, never at what the server has installed. */
  detect(tree: Tree): boolean;
  /** Refuses what no server could build, and says whether `build` may return something to serve. */
  check(source: AppSource): Promise<boolean> | boolean;
  /** The variables that need a lasting random value, and have none. */
  missingSecrets?(tree: Tree, environment: Variables): Promise<string[]>;
  /** Returns what to serve, for an app whose Procfile leaves that to the runtime. */
  build(builder: Builder): Promise<Served | undefined>;
}

/** Whether the Procfile names nothing that keeps running or is served. */
export function leavesWebToRuntime({ processes, staticPaths, appServer }: Procfile): boolean {
  return !appServer && staticPaths.length === 0 && processes.every(({ kind }) => kind === 'task');
}
