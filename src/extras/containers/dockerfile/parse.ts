import { FileError } from '../../../lib/errors.ts';

export const DOCKERFILES = ['Dockerfile', 'Containerfile', 'dockerfile'];

export interface Heredoc {
  name: string;
  /** As it stands in the instruction, such as `<<-"EOF"`. */
  marker: string;
  /** Its lines as written, each with its line end. */
  body: string;
}

export interface Instruction {
  /** In capitals. */
  verb: string;
  /** The words that start with `--` and come first. */
  flags: string[];
  rest: string;
  heredocs: Heredoc[];
  line: number;
  /** All its lines as written. */
  text: string;
}

export interface Dockerfile {
  /** The character that continues a line. */
  escape: string;
  instructions: Instruction[];
}

const MAX_PARTS = 5000;

const FLAG = /^\s*(--(?:[^\s"']|"[^"]*"|'[^']*')+)/;
/** A marker starts a word, and is not within quotes or a sum. The bound keeps each `$((` from scanning all the rest. */
const QUOTED_OR_MARKER =
  /\\.|'[^']*'|"(?:[^"\\]|\\.)*"|\$\(\([^)]{0,300}\)\)|(?<=^|\s)\d*(<<-?[ \t]{0,99}(["']?)([A-Za-z_][\w.-]*)\2)/g;

const isComment = (line: string): boolean => /^\s*(#|$)/.test(line);

export function parseDockerfile(file: string, text: string): Dockerfile {
  const lines = text.split('\n');
  const directives = /^(?:[ \t]*#[ \t]*\w+[ \t]*=.*\n)*/.exec(text)?.[0] ?? '';
  const escape = /#\s*escape\s*=\s*`/i.test(directives) ? '`' : '\\';
  const instructions: Instruction[] = [];
  let parts = 0;
  const count = (at: number): void => {
    if (++parts > MAX_PARTS)
      throw new FileError(
        file,
        at + 1,
        'there are more than 5,000 instructions and heredocs',
        'Move the work to a script, and copy that in.',
      );
  };
  for (let at = 0; at < lines.length; at++) {
    if (isComment(lines[at] ?? '')) continue;
    const first = at;
    count(first);
    let joined = '';
    for (; at < lines.length; at++) {
      const line = lines[at] ?? '';
      if (isComment(line)) continue;
      const goesOn = line.trimEnd().endsWith(escape);
      joined += goesOn ? line.trimEnd().slice(0, -1) : line;
      if (!goesOn) break;
    }
    const instruction = split(joined);
    const heredocs: Heredoc[] = [];
    const mayHaveHeredocs = ['RUN', 'COPY', 'ADD'].includes(instruction.verb);
    for (const [, marker, , name = ''] of mayHaveHeredocs
      ? instruction.rest.matchAll(QUOTED_OR_MARKER)
      : []) {
      if (!marker) continue;
      count(first);
      let body = '';
      for (let line = lines[++at]; ; line = lines[++at]) {
        if (line === undefined)
          throw new FileError(
            file,
            first + 1,
            `${marker} is not closed`,
            `End it with a line that has only ${name}.`,
          );
        if ((marker.startsWith('<<-') ? line.replace(/^\t+/, '') : line) === name) break;
        body += `${line}\n`;
      }
      heredocs.push({ name, marker, body });
    }
    instructions.push({
      ...instruction,
      heredocs,
      line: first + 1,
      text: lines.slice(first, at + 1).join('\n'),
    });
  }
  return { escape, instructions };
}

function split(joined: string): Pick<Instruction, 'verb' | 'flags' | 'rest'> {
  const [, verb = '', after = ''] = /^\s*(\S*)(.*)$/s.exec(joined) ?? [];
  const flags: string[] = [];
  let rest = after;
  for (let flag = FLAG.exec(rest); flag; flag = FLAG.exec(rest)) {
    flags.push(flag[1] ?? '');
    rest = rest.slice(flag[0].length);
  }
  return { verb: verb.toUpperCase(), flags, rest: rest.trim() };
}

export const contentOf = ({ marker, body }: Heredoc): string =>
  marker.startsWith('<<-') ? body.replace(/^\t+/gm, '') : body;

/** Undefined if the text is not in that form. */
export function jsonWords(rest: string): string[] | undefined {
  try {
    const words: unknown = JSON.parse(rest);
    return Array.isArray(words) && words.every((word) => typeof word === 'string') ? words : undefined;
  } catch {
    return undefined;
  }
}
