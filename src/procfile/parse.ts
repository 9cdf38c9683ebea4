import { FileError } from '../errors.ts';
import { isReservedKey } from '../state/names.ts';

export interface ProcfileEntry {
  name: string;
  command: string;
  line: number;
}

const MAX_ENTRIES = 100;
const MAX_COMMAND_LENGTH = 32_000;

export function parseProcfile(file: string, text: string): ProcfileEntry[] {
  const entries: ProcfileEntry[] = [];
  for (const [index, content] of text.split('\n').entries()) {
    if (/^\s*(#|$)/.test(content)) continue;
    const entry = readLine(file, index + 1, content);
    assertUsable(file, entry, entries);
    entries.push(entry);
  }
  return entries;
}

function readLine(file: string, line: number, content: string): ProcfileEntry {
  const colon = content.indexOf(':');
  if (colon < 0) throw new FileError(file, line, 'there is no colon here', 'Write name: command.');
  return { name: content.slice(0, colon).trim(), command: content.slice(colon + 1).trim(), line };
}

function assertUsable(file: string, { name, command, line }: ProcfileEntry, earlier: ProcfileEntry[]): void {
  const fail = (cause: string, hint: string): never => {
    throw new FileError(file, line, cause, hint);
  };
  if (!/^\w[\w-]{0,62}$/.test(name) || isReservedKey(name)) {
    fail(
      `${JSON.stringify(name.slice(0, 70))} is not a process name`,
      'Use up to 63 letters, digits, - and _.',
    );
  }
  const twin = earlier.find((entry) => entry.name === name);
  if (twin) fail(`${name} is already defined on line ${twin.line}`, 'Rename or remove one of them.');
  if (!command) fail(`${name} has no command`, `Write ${name}: command.`);
  if (command.length > MAX_COMMAND_LENGTH)
    fail('the command is longer than 32,000 characters', 'Use a script.');
  if (earlier.length >= MAX_ENTRIES) fail(`more than ${MAX_ENTRIES} process types`, 'Remove some.');
}
