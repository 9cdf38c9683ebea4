import { posix } from 'node:path';
import { nameProblem } from '../../../env/limits.ts';
import { FileError } from '../../../lib/errors.ts';
import { digest } from '../../../lib/text/digest.ts';
import { fullReference, isImageReference } from '../../../lib/text/image-reference.ts';
import { MAX_PATH_BYTES } from '../../../lib/text/paths.ts';
import { shellQuote } from '../../../lib/text/shell.ts';
import type { Variables } from '../../../state/names.ts';
import type { Dockerfile, Heredoc, Instruction } from './parse.ts';

/** The name of the build context that holds the files which a Dockerfile spells out. */
export const INLINE_CONTEXT = 'paas-inline';

/** A SHELL or a WORKDIR is repeated in each step that needs it. */
const MAX_TRANSLATED_BYTES = 8 * 1024 * 1024;

/** They only make Docker's builder quicker, or its checks earlier. */
const DROPPED_FLAG = /^--(link(=|$)|start-interval=)/;
const RUN_AS_PROGRAM =
  'file=$(mktemp) && printf %s "$0" >"$file" && chmod +x "$file" && "$file"; status=$?; rm -f "$file"; exit $status';

/** A Dockerfile in the terms of the oldest podman that paas supports. */
export interface Translation {
  text: string;
  /** The content of INLINE_CONTEXT. */
  inlineFiles: Variables;
  secrets: { id: string; isRequired: boolean; line: number }[];
  /** The images that it takes files from without building on them. */
  sources: string[];
}

/** Changes when a file at or below that path of the context does. */
type Fingerprint = (path: string) => string;

interface Stage {
  shell: string[];
  folder: string;
}

const unquoted = (text: string): string => text.replace(/["']/g, '');

const content = ({ marker, body }: Heredoc): string =>
  marker.startsWith('<<-') ? body.replace(/^\t+/gm, '') : body;

function wordsOf(rest: string): string[] | undefined {
  try {
    const words: unknown = JSON.parse(rest);
    return Array.isArray(words) && words.every((word) => typeof word === 'string') ? words : undefined;
  } catch {
    return undefined;
  }
}

class Translator {
  readonly made: Omit<Translation, 'text'> = { inlineFiles: {}, secrets: [], sources: [] };
  private readonly stages = new Map<string, Stage>();
  private stage: Stage = { shell: [], folder: '/' };

  private written = 0;

  constructor(
    private readonly file: string,
    private readonly fingerprint: Fingerprint,
  ) {}

  private counted(text: string, line: number): string {
    if ((this.written += text.length) <= MAX_TRANSLATED_BYTES) return text;
    throw new FileError(
      this.file,
      line,
      'with SHELL and WORKDIR written out in each step, the file is larger than the limit of 8 MB',
      'Shorten them.',
    );
  }

  private shortPath(path: string, line: number): string {
    if (path.length <= MAX_PATH_BYTES) return path;
    throw new FileError(
      this.file,
      line,
      'this path is longer than the 4,096 bytes that Linux takes',
      'Shorten it.',
    );
  }

  translate(instruction: Instruction): string {
    const { verb, rest, text, heredocs } = instruction;
    const flags = instruction.flags.filter((flag) => !DROPPED_FLAG.test(flag));
    this.follow(instruction);
    if (verb === 'RUN' && flags.length + heredocs.length > 0) return this.run(instruction);
    // Only podman knows the values of variables, and a newer one reads such a file itself.
    const expands = heredocs.some(
      ({ marker, body }) => !/["']/.test(marker) && /\$[\w{]|\\/.test(body.replace(/\\\$/g, '')),
    );
    if (heredocs.length > 0) return expands ? text : this.copyInline({ ...instruction, flags });
    return flags.length === instruction.flags.length ? text : [verb, ...flags, rest].join(' ');
  }

  private follow({ verb, rest, flags, line }: Instruction): void {
    if (verb === 'FROM') {
      const [base = '', , name] = rest.toLowerCase().split(/\s+/);
      this.stage = { shell: ['/bin/sh', '-c'], folder: '', ...this.stages.get(base) };
      if (name) this.stages.set(name, this.stage);
    }
    if (verb === 'SHELL') this.stage.shell = wordsOf(rest) ?? this.stage.shell;
    if (verb === 'WORKDIR') {
      const folder = this.shortPath(unquoted(rest), line);
      const isWhole = /^["']?[/$]/.test(rest);
      this.stage.folder = isWhole
        ? folder
        : this.shortPath(posix.join(this.stage.folder || '/', folder), line);
    }
    for (const flag of flags) {
      const source = /(?:^--|[=,])from=([^,]+)/.exec(unquoted(flag))?.[1];
      if (source && isImageReference(source) && !this.stages.has(source) && !/^\d+$/.test(source))
        this.made.sources.push(fullReference(source));
    }
  }

  private run({ flags, rest, heredocs, line }: Instruction): string {
    const bound: string[] = [];
    let exports = '';
    const translated = flags.map((flag) => {
      if (!flag.startsWith('--mount=')) return flag;
      const pairs = unquoted(flag)
        .slice('--mount='.length)
        .split(',')
        .map((pair) => pair.split(/=(.*)/s, 2) as [string, string?]);
      const mount = new Map([
        ['type', 'bind'],
        ...pairs.map(([key, value]) => [/^(dst|destination)$/.test(key) ? 'target' : key, value] as const),
      ]);
      for (const key of ['target', 'source', 'src']) this.shortPath(mount.get(key) ?? '', line);
      const target = mount.get('target');
      if (target && !/^[/$]/.test(target) && this.stage.folder)
        mount.set('target', this.counted(posix.join(this.stage.folder, target), line));
      if (mount.get('type') === 'bind')
        bound.push(
          this.fingerprint(mount.has('from') ? '' : (mount.get('source') ?? mount.get('src') ?? '')),
        );
      if (mount.get('type') === 'secret') exports += this.secret(mount, line);
      return `--mount=${[...mount].map(([key, value]) => (value === undefined ? key : `${key}=${value}`)).join()}`;
    });
    // podman would reuse the step after a change to a file that it only mounts.
    const before = bound.length > 0 ? `ARG PAAS_MOUNTED=${digest(bound)}\n` : '';
    return `${before}RUN ${[...translated, this.counted(this.command(rest, heredocs, exports), line)].join(' ')}`;
  }

  /** Returns the shell commands that put it into a variable, where the mount asks for that. */
  private secret(mount: Map<string, string | undefined>, line: number): string {
    const variable = mount.get('env');
    const id = mount.get('id') ?? (posix.basename(mount.get('target') ?? '') || variable) ?? '';
    this.made.secrets.push({
      id,
      isRequired: mount.has('required') && mount.get('required') !== 'false',
      line,
    });
    mount.delete('env');
    mount.set('id', id);
    if (mount.has('required')) mount.set('required', mount.get('required') ?? 'true');
    if (!variable || nameProblem(variable)) return '';
    if (!mount.has('mode')) mount.set('mode', '0444');
    const file = shellQuote(mount.get('target') ?? `/run/secrets/${id}`);
    return `[ ! -e ${file} ] || export ${variable}="$(cat ${file})"; `;
  }

  private command(rest: string, heredocs: Heredoc[], exports: string): string {
    const [only] = heredocs;
    const words = wordsOf(rest);
    if (words)
      return exports ? JSON.stringify(['/bin/sh', '-c', `${exports}exec "$@"`, 'sh', ...words]) : rest;
    if (!only) return exports + rest;
    if (rest === only.marker && content(only).startsWith('#!'))
      return JSON.stringify(['/bin/sh', '-c', exports + RUN_AS_PROGRAM, content(only)]);
    const script =
      rest === only.marker
        ? content(only)
        : `${rest}\n${heredocs.map(({ body, name }) => `${body}${name}\n`).join('')}`;
    return JSON.stringify([...this.stage.shell, exports + script]);
  }

  private copyInline({ flags, rest, heredocs }: Instruction): string {
    const words = rest.split(/\s+/);
    const others = words.slice(0, -1).filter((word) => !word.startsWith('<<'));
    const inline = heredocs.map((heredoc) => {
      const text = /["']/.test(heredoc.marker) ? content(heredoc) : content(heredoc).replace(/\\\$/g, '$');
      const path = `${digest(text)}/${heredoc.name}`;
      this.made.inlineFiles[path] = text;
      return path;
    });
    const copies = [[`--from=${INLINE_CONTEXT}`, ...inline], ...(others.length > 0 ? [others] : [])];
    return copies.map((sources) => ['COPY', ...flags, ...sources, words.at(-1)].join(' ')).join('\n');
  }
}

export function translateDockerfile(
  file: string,
  { escape, instructions }: Dockerfile,
  fingerprint: Fingerprint,
): Translation {
  const translator = new Translator(file, fingerprint);
  const lines = instructions.map((instruction) => translator.translate(instruction));
  return { text: `${escape === '`' ? '# escape=`\n' : ''}${lines.join('\n')}\n`, ...translator.made };
}
