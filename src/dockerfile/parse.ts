import { FileError } from '../errors.ts';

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

const FLAG = /^\s*(--(?:[^\s"']|"[^"]*"|'[^']*')+)/;
/** A marker starts a word, and is not within quotes. */
const QUOTED_OR_MARKER =
  /\\.|'[^']*'|"(?:[^"\\]|\\.)*"|\$\(\([^)]*\)\)|(?<=^|\s)\d*(<<-?(["']?)([A-Za-z_][\w.-]*)\2)/g;

const isComment = (line: string): boolean => /^\s*(#|$)/.test(line);

export function parseDockerfile(file: string, text: string): Dockerfile {
  const lines = text.split('\n');
  const directives = /^(?:[ \t]*#[ \t]*\w+[ \t]*=.*\n)*/.exec(text)?.[0] ?? '';
  const escape = /#\s*escape\s*=\s*`/i.test(directives) ? '`' : '\\';
  const instructions: Instruction[] = [];
  for (let at = 0; at < lines.length; at++) {
    if (isComment(lines[at] ?? '')) continue;
    const first = at;
    let joined = '';
    for (; at < lines.length; at++) {
      const line = lines[at] ?? '';
      if (isComment(line)) continue;
      const goesOn = line.trimEnd().endsWith(escape);
      joined += goesOn ? line.trimEnd().slice(0, -1) : line;
      if (!goesOn) break;
    }
    const instruction = split(joined);
    const markers = ['RUN', 'COPY', 'ADD'].includes(instruction.verb)
      ? [...instruction.rest.matchAll(QUOTED_OR_MARKER)]
      : [];
    const heredocs = markers.flatMap(([, marker, , name = '']) => {
      if (!marker) return [];
      const isEnd = (line: string, index: number): boolean =>
        index > at && (marker.startsWith('<<-') ? line.replace(/^\t+/, '') : line) === name;
      const end = lines.findIndex(isEnd);
      if (end < 0)
        throw new FileError(
          file,
          first + 1,
          `${marker} is not closed`,
          `End it with a line that has only ${name}.`,
        );
      const body = lines
        .slice(at + 1, end)
        .map((line) => `${line}\n`)
        .join('');
      at = end;
      return { name, marker, body };
    });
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
