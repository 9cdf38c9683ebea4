/** Linux takes no longer path. */
export const MAX_PATH_BYTES = 4096;

/** For paths without a closing slash. The empty folder is the top, which holds all. */
export const isWithin = (folder: string, path: string): boolean =>
  !folder || `${path}/`.startsWith(`${folder}/`);

/** Wherever `text` names the folder `from` or something in it. */
export function replacePath(text: string, from: string, to: string): string {
  return text.split(from).reduce((done, rest) => done + (/^[\w.-]/.test(rest) ? from : to) + rest);
}

/** Without a closing slash. */
export const bare = (path: string): string => path.replace(/\/$/, '');
