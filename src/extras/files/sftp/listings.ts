import { type Field, Fields, message, type Message, TYPE } from './packets.ts';

const HAS_MODE = 4;
const FOLDER_MODE = 0o40755;

/** For a folder that is on no disk. */
export const FOLDER_ATTRIBUTES = message(0, HAS_MODE, FOLDER_MODE).body;

const folderEntry = (name: string): Field[] => [
  name,
  `drwxr-xr-x    - -        -               - Jan  1  1970 ${name}`,
  FOLDER_ATTRIBUTES,
];

export const folderNames = (names: string[]): Message =>
  message(TYPE.name, names.length, ...names.flatMap(folderEntry));

/** A part of a build's listing. Its own `data` could not be named, so that is left out. */
export function withoutData(answer: Message): Message {
  if (answer.type !== TYPE.name) return answer;
  const fields = new Fields(answer.body);
  const kept: Buffer[] = [];
  for (let left = fields.number(); left > 0; left--) {
    const entry = [fields.text(), fields.text(), fields.attributes()];
    if (entry[0] !== 'data') kept.push(message(0, ...entry).body);
  }
  // A client would take an empty part for the end.
  return kept.length > 0 ? message(TYPE.name, kept.length, Buffer.concat(kept)) : folderNames(['.']);
}
