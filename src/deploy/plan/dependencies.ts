import type { Release } from '../../state/releases.ts';

/** Process types in waves. Those of one wave start together, once the wave before is up. */
export interface StartOrder {
  beforeWeb: string[][];
  /** Its sidecars, on which its health may depend. */
  withWeb?: string[];
  /** Those of its sidecars that wait for it, and what they need. */
  beforeHealth?: string[][];
  afterWeb: string[][];
}

/** How the process types of a release need each other. Those of a Procfile do not. */
export interface Dependencies {
  startOrder(running: string[]): StartOrder;
  /** Whether other types send it requests, as they do to an API and not to a worker. */
  isBackend(type: string): boolean;
  /** Whether it runs the app's code with the app's config, as a database does not. */
  isOwnCode(type: string): boolean;
  /** Whether it would lose touch with a type that gets new processes. */
  mustFollow(type: string, isReplaced: (type: string) => boolean): boolean;
  /** The types that this release would start just as the earlier one did. */
  unchangedSince(earlier: Release): string[];
}
