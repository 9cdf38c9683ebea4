import type { Variables } from '../../../state/names.ts';
import type { Selection } from './selection.ts';
import type { Stage } from './stages.ts';
import type { Values } from './variables.ts';

/** What a stage starts with. */
export interface Base {
  /** What to write after FROM. */
  name: string;
  environment: Variables;
  folder?: string;
  user?: string;
  shell?: string[];
  volumes: string[];
}

/** A Dockerfile in the terms of the oldest podman that paas supports. */
export interface Translation {
  text: string;
  /** The content of the build context INLINE_CONTEXT. */
  inlineFiles: Variables;
  secrets: { id: string; isRequired: boolean; line: number }[];
  /** The ids of its cache mounts. */
  caches: string[];
  /** The names that its stages have an ARG for. */
  args: string[];
  /** The same, and those before the first stage. */
  declared: string[];
  /** The paths of the context that its steps mount. */
  mounted: string[];
}

export const NO_STEPS = { inlineFiles: {}, secrets: [], caches: [], args: [], declared: [], mounted: [] };

/** The name of the build context that holds the files which a Dockerfile spells out. */
export const INLINE_CONTEXT = 'paas-inline';

/** What a translation needs done on the server. */
export interface Engine {
  base(reference: string): Promise<Base>;
  /** The id of an image that files are taken from. */
  image(reference: string): Promise<string>;
  /** Builds one stage, and returns its id. */
  build(translation: Translation, stage: string): Promise<string>;
  /** Copies the files, and returns the name of a build context that has them at the same paths. */
  select(selection: Selection): Promise<string>;
  /** The same for a git repo. */
  clone(url: string, keepsGitFolder: boolean): Promise<string>;
}

/** What is known of the context's files without a look at the disk. */
export interface Context {
  /** Changes when a file at or below that path does. */
  fingerprint(path: string): string;
  hasIgnoredFiles(path: string): boolean;
  /** False only if it is certain that no file matches. */
  mayMatch(source: string): boolean;
}

/** What the steps of a stage have set so far. A stage that is built on it starts with a copy. */
export interface StageState {
  /** Of ENV and ARG alike. */
  values: Values;
  /** What the image is to have. */
  environment: Values;
  folder: string;
  user: string;
  shell: string[];
  volumes: string[];
}

/** All that the translation of one step may use. */
export interface Scope {
  engine: Engine;
  context: Context;
  state: StageState;
  made: Omit<Translation, 'text' | 'declared'>;
  escape: string;
  expand(word: string): string;
  source(from: string): Stage | string;
  /** The id of the stage or image that a `from` names. */
  imageOf(from: string): Promise<string>;
}
