import { Expected } from '../lib/errors.ts';
import {
  DATA_ROOT_MARK,
  type Parser,
  relativePath,
  SERVABLE_PATH,
  URL_PREFIX,
  withoutClosingSlashes,
} from './values.ts';

export interface StaticPath {
  /** Without a closing slash; the top is the empty string. */
  url: string;
  /** Relative to the app, or absolute. */
  folder: string;
}

/** Reads `DIR` or `/url:dir,/other:dir`. */
export const staticPaths: Parser<StaticPath[]> = (value) => {
  const mappings = value.split(',').filter((mapping) => mapping.trim());
  return mappings.map((mapping) => {
    const colon = mapping.indexOf(':');
    const url = withoutClosingSlashes(mapping.slice(0, Math.max(colon, 0)).trim());
    const folder = mapping
      .slice(colon + 1)
      .trim()
      .replace(/^\$(DATA_ROOT|\{DATA_ROOT\})/, DATA_ROOT_MARK);
    if (!URL_PREFIX.test(url) || !SERVABLE_PATH.test(folder)) {
      throw new Expected('a folder, or a list such as /:public,/docs:site');
    }
    const inside = relativePath(folder);
    return { url, folder: folder.startsWith('/') && inside ? `/${inside}` : inside };
  });
};

export const servableFile: Parser<string> = (value) => {
  if (!SERVABLE_PATH.test(value) || /(^|\/)(ENV|Procfile|\.env|\.git)\b/.test(value))
    throw new Expected('a public file such as index.html');
  return relativePath(value);
};
