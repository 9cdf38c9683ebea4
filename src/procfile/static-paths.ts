import { Expected, type Parser, relativePath } from '../env/values.ts';

export interface StaticPath {
  /** Without a closing slash; the top is the empty string. */
  url: string;
  /** Relative to the app, or absolute. */
  folder: string;
}

export const URL_PREFIX = /^(\/(?!\.\.?(\/|$))[\p{L}\p{N}._~@+-]+)*$/u;
/** nginx has no way to quote `$`, so such names cannot be served. */
export const SERVABLE_PATH = /^[^\p{Cc}$"\\]*$/u;

/** Reads `DIR` or `/url:dir,/other:dir`. */
export const staticPaths: Parser<StaticPath[]> = (value) => {
  const mappings = value.split(',').filter((mapping) => mapping.trim());
  return mappings.map((mapping) => {
    const colon = mapping.indexOf(':');
    const url = mapping.slice(0, Math.max(colon, 0)).trim().replace(/\/+$/, '');
    const folder = mapping.slice(colon + 1).trim();
    if (!URL_PREFIX.test(url) || !SERVABLE_PATH.test(folder)) {
      throw new Expected('a folder, or a list such as /:public,/docs:site');
    }
    const inside = relativePath(folder);
    return { url, folder: folder.startsWith('/') && inside ? `/${inside}` : inside };
  });
};
