import { posix } from 'node:path';
import { splitWords } from '../../../lib/text/shell.ts';
import type { Image } from '../../../state/containers.ts';

// An entrypoint either prepares something and then runs its arguments, or is the app itself, to which they are options.

const INIT = String.raw`(?:(?:s6|my|dumb|docker|runit|openrc)[-_])?init|s6-svscan|tini(?:-static)?|catatonit|runsvdir|systemd`;
/** These refuse to run as anything but process 1, or expect to be it. */
const OWN_INIT = new RegExp(`(^|/)(${INIT})$`);
const SHELL = /(^|\/)(ba|da|a|z)?sh$/;
const NAMED_AS_WRAPPER = /entry-?point|(^|\/)(tini(-static)?|dumb-init|catatonit|init)$/i;
/** The programs that run the rest of their line: after their options, or after one more word, such as a user. */
const RUNNER = new RegExp(
  String.raw`(^|/)(${INIT}|env|setpriv|chpst|sudo|fixuid|nice|ionice|nohup|setsid|time|stdbuf|xvfb-run|ddtrace-run|opentelemetry-instrument|launcher)$`,
);
const RUNNER_WITH_WORD = /(^|\/)(gosu|su-exec|(s6-)?setuidgid|runuser|su|chroot|timeout)$/;

/** The tools whose `exec` or `run` takes any command. */
const LAUNCHER = /(^|\/)(bundle|uv|poetry|pipenv|pdm|conda|micromamba|mise|dotenvx|newrelic-admin)$/;

const ALL_ARGUMENTS = /"?\$\{?[@*][^\s;)]*/;
const EXECS_INIT = new RegExp(String.raw`\bexec\s+(\S{0,200}/)?(${INIT})(\s|$)`);

const SHELL_WORDS = new Set(
  `. : alias break case cd command continue declare eval exec exit export for function hash if let local read readonly return
  select set shift source time times trap type ulimit umask unset until wait while`.split(/\s+/),
);

/** Whether these words end where a command belongs, as `gosu app` and `bundle exec` do, and `gosu app java` does not. */
function awaitsCommand(words: string[]): boolean {
  let at = 0;
  const skipOptions = (): void => {
    for (; /^(-|\w+=)/.test(words[at] ?? ''); at++)
      if (/^(-[nu]|--(re[ug]id|user|groups))$/.test(words[at] ?? '')) at++;
  };
  while (at < words.length) {
    const program = words[at++] ?? '';
    const takesWord =
      RUNNER_WITH_WORD.test(program) ||
      (LAUNCHER.test(program) && /^(exec|run|run-program)$/.test(words[at] ?? ''));
    if (!takesWord && !RUNNER.test(program)) return words.at(-1) === '--';
    skipOptions();
    if (takesWord) at++;
    skipOptions();
  }
  return true;
}

/** The words after an init and its options. */
function afterInit(words: string[]): string[] {
  if (!OWN_INIT.test(words[0] ?? '')) return words;
  const next = words.findIndex((word, index) => index > 0 && !word.startsWith('-'));
  return next < 0 ? [] : words.slice(next);
}

const inlineScript = (words: string[]): string | undefined =>
  SHELL.test(words[0] ?? '')
    ? words[words.findIndex((word) => /^-[a-z]*c$/.test(word)) + 1 || -1]
    : undefined;

/** The file that these words run, which may be a script. */
export function scriptOf(argv: string[]): string | undefined {
  const words = afterInit(argv);
  const inline = inlineScript(words);
  if (inline !== undefined) return /^\s*(?:exec\s+)?([\w./-]+)\s*$/.exec(inline)?.[1];
  return SHELL.test(words[0] ?? '') ? words.slice(1).find((word) => !word.startsWith('-')) : words[0];
}

/** Whether a shell script runs its arguments, and does not only give them to one program as options. */
function runsArguments(script: string): boolean {
  const functions = Array.from(
    script.matchAll(/^[ \t]*(?:function +([\w-]+)|([\w-]+) *\(\))/gm),
    ([, one, other]) => one ?? other,
  );
  return script.split(/[\n;&|(]|(?<=^\s*[\w*"'-]+)\)/m).some((command) => {
    const [before = '', after] = command.split(ALL_ARGUMENTS);
    const program = before.trim().replace(/^((then|else|do|exec|eval|\{|\w+=\S*)(\s+|$))+/, '');
    if (after === undefined || /^(echo|printf|log)\b/.test(program)) return false;
    const isKept = /^\w+=\S*$/.test(before.trim()) && /\b(exec|eval) +"?\$/.test(script);
    return (
      isKept ||
      awaitsCommand(program.match(/\S+/g) ?? []) ||
      /^"?\$\S+$|entry\S*$| -c$/.test(program) ||
      functions.includes(program)
    );
  });
}

/** The words that a shell script compares its first argument with. */
function subcommandsOf(script: string): string[] {
  const compared = Array.from(
    script.matchAll(/\$\{?1\S{0,30} +==? +["']?([\w:.-]+)/g),
    ([, word = '']) => word,
  );
  const labels = /\$\{?1\b/.test(script)
    ? (script.match(/(?<=(?:^|\bin|;;)[ \t]{0,30})[\w:."'| -]{1,200}(?=\))/gm) ?? [])
    : [];
  return [...new Set([...compared, ...labels.flatMap((label) => label.match(/[\w:.-]+/g) ?? [])])].slice(
    0,
    100,
  );
}

/** `program` is the start of the file that `scriptOf` names. */
export function readEntrypoint(
  { entrypoint }: Image,
  program: string,
): Pick<Image, 'takesCommand' | 'subcommands' | 'startsInit'> {
  const words = afterInit(entrypoint);
  const inline = inlineScript(words);
  const file = program.includes('\0') ? '' : program;
  const isShellScript = /^#!.*\b(ba|da|a|z)?sh\b/.test(file) || SHELL.test(words[0] ?? '');
  const withoutComments = (text: string): string => text.replace(/(?<!\S)#.*/g, '').replaceAll('\\\n', ' ');
  const script = isShellScript ? withoutComments(inline ?? file) : '';
  const takesCommand = isShellScript
    ? runsArguments(script)
    : awaitsCommand(words) ||
      (file ? /\bexec\w*\W.{0,60}\bargv\b/i.test(file) : /entry-?point[^/]*$/i.test(words[0] ?? ''));
  const subcommands = takesCommand || words.length === 0 ? [] : subcommandsOf(script);
  const startsInit = isShellScript && EXECS_INIT.test(withoutComments(`${inline ?? ''}\n${file}`));
  return {
    ...(words.length > 0 && { takesCommand: takesCommand || words.at(-1) === '--' }),
    ...(subcommands.length > 0 && { subcommands }),
    ...(startsInit && { startsInit }),
  };
}

/** What stays in front of a command that takes the place of the image's own. */
export function wrapperOf(image: Image, entrypoint: string[], command: string): string[] {
  const isImages = entrypoint === image.entrypoint;
  const rest = afterInit(entrypoint);
  if (isImages && (image.takesCommand || image.subcommands?.includes(command.split(/\s/)[0] ?? ''))) {
    // In `["/entrypoint.sh", "node", "server.js"]` the rest is the image's command.
    const end = entrypoint.indexOf(scriptOf(entrypoint) ?? '') + 1;
    const hasCommand =
      end > 0 && image.command.length === 0 && inlineScript(rest) === undefined && !awaitsCommand(rest);
    return hasCommand ? entrypoint.slice(0, end) : entrypoint;
  }
  // By its name alone: the script may hand its arguments on in a way that its text does not show.
  const isNamed = NAMED_AS_WRAPPER.test(rest[0] ?? '') && (image.command.length > 0 || !isImages);
  return isNamed ? entrypoint : entrypoint.slice(0, entrypoint.length - rest.length);
}

export const bringsInit = (image: Image, [program = '']: string[]): boolean =>
  OWN_INIT.test(program) ||
  (Boolean(image.startsInit) && program === [...image.entrypoint, ...image.command][0]);

/** A command as a user writes it. An image with no shell gets its words, and nothing is expanded. */
export const shellWords = ({ shell }: Image, command: string): string[] =>
  shell ? [shell, '-c', command] : splitWords(command);

/**
 * A wrapper may look at its arguments, as that of Rails does. So it gets a plain command as words, and any other as
 * `sh -c`. A variable that paas does not set may be the wrapper's to set, and so is not plain.
 */
export function wrapped(image: Image, wrapper: string[], command: string, variables: string[]): string[] {
  if (wrapper.length === 0 || !image.shell) return [...wrapper, ...shellWords(image, command)];
  const used: string[] = [];
  const bare = command.replace(/'[^']*'|"[^"\\`]*"|\$\w+|\$\{\w+(?::?-[\w.:/-]*)?\}/g, (piece) => {
    if (!piece.startsWith("'"))
      used.push(...Array.from(piece.matchAll(/\$\{?(\w*)/g), ([, name = '']) => name));
    return 'x';
  });
  const [first = ''] = bare.split(/[ \t]/);
  const isPlain =
    /^[\w \t@%+=:,./-]*$/.test(bare) &&
    !first.includes('=') &&
    !SHELL_WORDS.has(first) &&
    used.every((name) => variables.includes(name));
  if (!isPlain) return [...wrapper, image.shell, '-c', command];
  if (used.length === 0) return [...wrapper, ...splitWords(command)];
  return [image.shell, '-c', `exec "$@" ${command}`, posix.basename(image.shell), ...wrapper];
}
