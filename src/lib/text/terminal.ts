/* eslint-disable no-control-regex -- control codes are the subject */
const COLOUR = /^\x1b\[[\d;:]*m$/;
/** A control sequence, a string such as a title or a link, any other escape, or a single control character. */
const CONTROL =
  /\x1b\[[0-?]*[ -/]*[@-~]|\x1b[\]PX^_][^\x07\x1b\n]*(?:\x07|\x1b\\)|\x1b[ -/]*[0-~]|[^\P{Cc}\t\n]/gu;

/** An app's output often repeats what a visitor sent, which must not drive the reader's terminal. */
export function coloursOnly(text: string): string {
  const kept = text
    .replace(/\r(?=[^\r\n])/g, ' ')
    .replace(CONTROL, (code) => (COLOUR.test(code) ? code : ''));
  const last = kept.lastIndexOf('\x1b');
  return last < 0 || /^\x1b\[0?m/.test(kept.slice(last)) ? kept : `${kept}\x1b[0m`;
}

/** JSON.stringify leaves the 8-bit control codes as they are. */
export const safeJson = (value: unknown): string =>
  JSON.stringify(value).replace(/[\x7f-\x9f]/g, (code) => `\\u00${code.charCodeAt(0).toString(16)}`);

/** For a cell of a table, or a line of a message. */
export const plainLine = (text: string): string => text.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, '?');
