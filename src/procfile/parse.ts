import { FileError } from '../lib/errors.ts';
import { isReservedKey } from '../state/names.ts';

export interface ProcfileEntry {
  name: string;
  command: string;
  line: number;
  /** The indented lines of Empire's form, other than `command`. */
  attributes: Map<string, string>;
}

const MAX_ENTRIES = 100;
const MAX_COMMAND_LENGTH = 32_000;

export function parseProcfile(file: string, text: string): ProcfileEntry[] {
  const entries: ProcfileEntry[] = [];
  // Set below a name that stands alone on its line.
  let open: { entry: ProcfileEntry; indent: number; blockIndent?: number } | undefined;
  for (const [index, content] of text.split('\n').entries()) {
    if (/^\s*(#|\/\/|$)|^---\s*$/.test(content)) continue;
    const indent = content.search(/\S/);
    if (open && indent > open.indent) {
      // Deeper lines and list items belong to an attribute such as `ports`, which is reported as a whole.
      if (indent > (open.blockIndent ?? Infinity) || content[indent] === '-') continue;
      const [key, value] = splitAtColon(file, index + 1, content);
      open.blockIndent = value ? undefined : indent;
      if (key === 'command') open.entry.command = yamlScalar(file, index + 1, value);
      else open.entry.attributes.set(key, yamlScalar(file, index + 1, value));
      continue;
    }
    const [name, command] = splitAtColon(file, index + 1, content);
    const entry = {
      name,
      command: command.startsWith('#') ? '' : command,
      line: index + 1,
      attributes: new Map(),
    };
    if (entries.push(entry) > MAX_ENTRIES) {
      throw new FileError(file, entry.line, `more than ${MAX_ENTRIES} process types`, 'Remove some.');
    }
    open = entry.command ? undefined : { entry, indent };
  }
  for (const entry of entries) assertUsable(file, entry, entries);
  return entries;
}

function splitAtColon(file: string, line: number, content: string): [string, string] {
  const colon = content.indexOf(':');
  if (colon < 0) throw new FileError(file, line, 'there is no colon here', 'Write name: command.');
  return [content.slice(0, colon).trim(), content.slice(colon + 1).trim()];
}

function yamlScalar(file: string, line: number, text: string): string {
  const single = /^'((?:[^']|'')*)'\s*(#.*)?$/.exec(text)?.[1]?.replaceAll("''", "'");
  const double = /^"((?:[^"\\]|\\.)*)"\s*(#.*)?$/.exec(text)?.[1]?.replace(/\\(["\\])/g, '$1');
  if (single === undefined && double === undefined && /^(['"[]|[|>][-+]?$)/.test(text)) {
    const cause = /^['"]/.test(text)
      ? 'the quote is not closed at the end of the line'
      : 'lists and blocks are not read';
    throw new FileError(file, line, cause, 'Write the value on one line, plain or in one pair of quotes.');
  }
  return single ?? double ?? text;
}

function assertUsable(file: string, { name, command, line }: ProcfileEntry, all: ProcfileEntry[]): void {
  const fail = (cause: string, hint: string): never => {
    throw new FileError(file, line, cause, hint);
  };
  if (!/^\w[\w-]{0,62}$/.test(name) || isReservedKey(name)) {
    fail(
      `${JSON.stringify(name.slice(0, 70))} is not a process name`,
      'Use up to 63 letters, digits, - and _.',
    );
  }
  const twin = all.find((entry) => entry.name === name && entry.line < line);
  if (twin) fail(`${name} is already defined on line ${twin.line}`, 'Rename or remove one of them.');
  if (!command) fail(`${name} has no command`, `Write ${name}: command.`);
  if (command.length > MAX_COMMAND_LENGTH)
    fail('the command is longer than 32,000 characters', 'Use a script.');
}
