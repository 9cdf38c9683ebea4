import { PaasError } from '../../lib/errors.ts';
import { type AppFile, fileAt } from './places.ts';
import type { Transfer } from './program.ts';

const PATH_HINT = "A path is APP/data/… for DATA_ROOT, or else APP/… for the app's live build.";

function namedFiles(paths: string[]): AppFile[] {
  const places = paths.map((path) => {
    const place = fileAt(path);
    if (!place) throw new PaasError(`${JSON.stringify(path)} names no app`, PATH_HINT);
    // To rsync, this means a folder's contents.
    return { ...place, rest: place.rest + (/\/\.?$/.exec(path)?.[0] ?? '') };
  });
  if (places.length === 0) throw new PaasError('there is no path', PATH_HINT);
  if (places.some(({ app }) => app !== places[0]?.app)) throw new PaasError('the paths must be of one app');
  return places;
}

const notByHand = (program: string): PaasError =>
  new PaasError(
    `this is for ${program} itself to send`,
    `On your own machine, run: ${program} FILE HOST:APP/data/`,
  );

/** What `scp -O` sends, and any scp before OpenSSH 9. */
export function parseScp(words: string[]): Transfer {
  const count = words.findIndex((word) => !/^-[vrpdtf]+$/.test(word));
  const options = words.slice(0, Math.max(count, 0));
  const [sends = false, receives] = ['f', 't'].map((flag) => options.join('').includes(flag));
  if (sends === receives) throw notByHand('scp');
  const places = namedFiles(words.slice(words[count] === '--' ? count + 1 : count));
  return { program: 'scp', options: [...options, '--'], places, sends };
}

const REFUSED_BY_RSYNC =
  /^--(daemon|config|dparam|rsh|secluded-args|protect-args|log-file|(only-)?(read|write)-batch)(=|$)/;
const FOLLOWING = /^--(copy-(unsafe-|dir)?links|keep-dirlinks)$/;

export function parseRsync(words: string[]): Transfer {
  if (words[0] !== '--server') throw notByHand('rsync');
  const end = words.includes('.') ? words.indexOf('.') : words.length;
  const options = words.slice(0, end);
  // What follows an `e` is the client's version and abilities.
  const letters = options.flatMap((word) => /^-([^-e]*)/.exec(word)?.[1] ?? []).join('');
  if (letters.includes('s'))
    throw new PaasError(
      'rsync -s would hide the paths from paas',
      'Leave it out, and unset RSYNC_PROTECT_ARGS.',
    );
  const refused = options.find(
    (word) => REFUSED_BY_RSYNC.test(word) || /(^|=|^-\w+)\/|(^|[=/]|^-\w+)\.\.(\/|$)/.test(word),
  );
  if (refused)
    throw new PaasError(
      `rsync cannot be given ${refused} here`,
      'An option may name only a path below the destination.',
    );
  return {
    program: 'rsync',
    options: [...options, '.'],
    places: namedFiles(words.slice(end + 1)),
    sends: options.includes('--sender'),
    followsLinks: /[LkK]/.test(letters) || options.some((word) => FOLLOWING.test(word)),
  };
}
