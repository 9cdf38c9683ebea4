import type { Settings } from '../env/settings.ts';
import type { Tree } from '../host/git/tree.ts';
import type { Reporter } from '../lib/text/reporter.ts';
import type { Procfile } from '../procfile/interpret.ts';
import type { Variables } from '../state/names.ts';
import type { Build } from '../state/releases.ts';
import type { Wanted } from './versions/wanted.ts';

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
  /** Set for an app that paas 0.1.0 made. Nothing that it would have passed over changes how that app runs. */
  readonly isOldApp?: boolean;
  /** PAAS_BUILD_COMMAND as it may be printed. */
  readonly buildCommand?: string;
}

/** The server's store of what it has fetched from conda-forge, as one build sees it. `name` is a package's. */
export interface Toolchains {
  /** The version that the live release has. */
  inUse(name: string): string | undefined;
  stored(name: string): string[];
  offered(name: string): Promise<string[]>;
  /** Each returns a folder that stays as it is, for as long as a release has it. */
  provide(tool: { package: string; title: string; isAlone?: boolean }, version: string): Promise<string>;
  providePackages(specs: string[]): Promise<string>;
}

/** What a runtime builds with. Commands run as the app's user, in its working folder. */
export interface Builder extends AppSource {
  readonly report: Reporter;
  readonly folder: string;
  readonly home: string;
  /** Undefined unless root has turned them on. */
  readonly toolchains: Toolchains | undefined;
  /** What starts the app if the build finds nothing else to serve. */
  readonly guess: Guess | undefined;
  /** A cache input that no other build has, for what cannot be shown to come out the same. */
  readonly thisBuildOnly: string;
  /** The same build, with `tree`, `folder` and commands in another folder of the commit. */
  at(folder: string): Builder;
  /** Names a node_modules cache that should be cloned ahead of the next build. */
  cloneAhead(nodeModules: Build['nodeModules']): void;
  environment(): Variables;
  /** The PATH without what runtimes have put on it. */
  serverPath(): string;
  /** The PATH with what they have put on it, before ENV and config. */
  providedPath(): string;
  /** Defaults for the rest of the build and for the running app; ENV and config override them. */
  provide(variables: Variables): void;
  prependPath(folder: string): void;
  findTool(command: string): string | undefined;
  /** Fails the build unless the command is installed, naming its Debian packages or giving another hint. */
  requireTool(command: string, source: string | { hint: string }): string;
  /** For what may run the app's code. `shown` stands for a command line that is too long to print. */
  run(argv: string[], variables?: Variables, shown?: string): Promise<void>;
  runAll(commands: string[][]): Promise<void>;
  /** As `run`, in silence. */
  tryRun(argv: string[]): Promise<{ ok: boolean; output: string }>;
  /** Runs the runtime's own build step, or PAAS_BUILD_COMMAND in its place. */
  buildStep(own: () => Promise<unknown>, variables?: Variables): Promise<void>;
  /** Replaces a file of the build, and of no commit. */
  write(file: string, text: string): Promise<void>;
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

/** A way to start the app. */
export interface Start {
  /** Missing if only the build can tell. */
  command?: string;
  /** Stands for a command that is too long to read, or that depends on the server. */
  shown?: string;
  why: string;
}

export const isCertain = (start: Start | undefined): boolean => Boolean(start?.command ?? start?.shown);

/** One that no file spells out. It is taken if it is the only one, and nothing else would run. */
export interface Guess extends Start {
  /** For a Procfile, if `web:` and the command would not do. One with no command is only suggested. */
  line?: string;
  afterBuild?(builder: Builder): Promise<Guess[]>;
}

/** What a runtime makes of a commit, on any server. */
export interface RuntimePlan {
  version?: Wanted;
  /** What installs the dependencies, in short. */
  install?: string;
  /** What PAAS_BUILD_COMMAND would replace. */
  steps: string[][];
  /** What it may serve, if the Procfile leaves that to it. */
  web?: Start;
  /** Returns what it does serve then. */
  build(builder: Builder): Promise<Served | undefined>;
}

export interface Runtime {
  name: string;
  /** Among several runtimes that are detected, one whose tools the Procfile runs wins, then one with a lock file. */
  tools: RegExp;
  lockFiles: string[];
  /** The folders in HOME where its tools keep downloads. */
  downloads: string[];
  /** The file that shows it. What the server has installed never counts. */
  detect(tree: Tree): string | undefined;
  /** The same for files that count only if the Procfile runs its tools, or if nothing else would run. */
  detectLate?(source: AppSource): Promise<string | undefined> | string | undefined;
  /** Refuses what no server could build. */
  plan(source: AppSource): Promise<RuntimePlan>;
  guess?(source: AppSource): Promise<Guess[]> | Guess[];
  /** The variables that need a lasting random value, and have none. */
  missingSecrets?(tree: Tree, environment: Variables): Promise<string[]>;
}

export const firstOf =
  (files: string[]) =>
  (tree: Tree): string | undefined =>
    files.find((file) => tree.has(file));

/** Whether the Procfile names nothing that keeps running or is served. */
export function leavesWebToRuntime({ processes, staticPaths, appServer }: Procfile): boolean {
  return !appServer && staticPaths.length === 0 && processes.every(({ kind }) => kind === 'task');
}
